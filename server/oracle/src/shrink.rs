//! Makes a program as small as it can be while it still shows a fault.

use crate::generate::Sample;
use crate::model::Block;

const EDITS: [fn(&mut Block, usize); 2] = [
    |block, at| _ = block.remove(at),
    |block, at| {
        let inner = block[at].blocks.concat();
        block.splice(at..=at, inner);
    },
];

pub fn shrink(mut sample: Sample, shows_fault: impl Fn(&Sample) -> bool) -> Sample {
    loop {
        let size = sample.source.len();
        for name in sample
            .program
            .functions
            .iter()
            .map(|function| function.name.clone())
            .collect::<Vec<_>>()
        {
            let mut nth = 0;
            while let Some(candidates) = candidates(&sample, &name, nth) {
                match candidates.into_iter().find(|smaller| {
                    smaller.source.len() < sample.source.len() && shows_fault(smaller)
                }) {
                    Some(smaller) => sample = smaller,
                    None => nth += 1,
                }
            }
        }
        if sample.source.len() == size {
            return sample;
        }
    }
}

/// The programs without one statement, or without it and a later one, such as a lock's unlock.
fn candidates(sample: &Sample, function: &str, nth: usize) -> Option<Vec<Sample>> {
    let index = sample.program.functions.iter().position(|other| other.name == function)?;
    let count = sample.program.functions[index].clone().statement_count();
    if nth >= count {
        return None;
    }
    let edited = |edit, partner: Option<usize>| {
        let mut program = sample.program.clone();
        if let Some(partner) = partner {
            program.functions[index].edit_statement(partner, EDITS[0]);
        }
        program.functions[index].edit_statement(nth, edit);
        Sample::of(program).ok()
    };
    let mut found: Vec<_> = EDITS.into_iter().filter_map(|edit| edited(edit, None)).collect();
    found.dedup_by(|one, other| one.source == other.source);
    if found.is_empty() {
        found.extend((nth + 1..count).filter_map(|partner| edited(EDITS[0], Some(partner))));
    }
    Some(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_only_what_the_fault_needs() {
        let source = "int x; int y; pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
            void *worker(void *arg) { pthread_mutex_lock(&m); if (y == 0) x = 1; pthread_mutex_unlock(&m); }
            int main(void) { pthread_t t; y = 0; pthread_create(&t, NULL, worker, NULL); x = 2; pthread_join(t, NULL); }";
        let sample = Sample::of(crate::parse::parse(source).unwrap()).unwrap();
        let mut small = shrink(sample, |sample| !sample.truth.racing.is_empty());
        let statements: usize =
            small.program.functions.iter_mut().map(|function| function.statement_count()).sum();
        assert_eq!(statements, 3, "{}", small.source);
    }
}
