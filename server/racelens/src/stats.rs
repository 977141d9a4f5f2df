//! `--stats`: where the time went, how much memory it took, and which bounds were hit.

use std::fmt::Write;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use racelens_ide::Statistics;
use tracing::span::Id;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

/// The spans of the analysis by name, in the order in which they began, each with its own time.
#[derive(Clone)]
pub struct Timings {
    started: Instant,
    phases: Arc<Mutex<Vec<(&'static str, Duration)>>>,
}

/// When a span was entered, and how long those inside it have taken since.
struct Clock(Instant, Duration);

impl Timings {
    pub fn start() -> Self {
        let timings = Self { started: Instant::now(), phases: Arc::default() };
        // It fails only if there is one already, and then nothing is timed.
        _ = tracing::subscriber::set_global_default(Registry::default().with(timings.clone()));
        timings
    }

    fn add(&self, name: &'static str, time: Duration) {
        let mut phases = self.phases.lock().unwrap_or_else(PoisonError::into_inner);
        match phases.iter_mut().find(|phase| phase.0 == name) {
            Some(phase) => phase.1 += time,
            None => phases.push((name, time)),
        }
    }

    pub fn report(&self, programs: &[Statistics]) -> String {
        let mut text = String::new();
        let mut row = |label: &str, value: String| _ = writeln!(text, "{label:<32}{value:>12}");
        let millis = |time: Duration| format!("{} ms", time.as_millis());
        let phases = self.phases.lock().unwrap_or_else(PoisonError::into_inner);
        let (total, analysis) = (self.started.elapsed(), phases.iter().map(|it| it.1).sum());
        row("time", millis(total));
        row("  reading and reporting", millis(total.saturating_sub(analysis)));
        phases.iter().for_each(|&(name, time)| row(&format!("  {name}"), millis(time)));
        if let Some(kibibytes) = peak_memory() {
            row("peak memory", format!("{} MiB", kibibytes / 1024));
        }
        let sum =
            |part: fn(&Statistics) -> usize| programs.iter().map(part).sum::<usize>().to_string();
        row("programs", programs.len().to_string());
        row("function instances", sum(|it| it.instances));
        row("contexts", sum(|it| it.contexts));
        row("accesses to shared memory", sum(|it| it.accesses));
        row("slices", sum(|it| it.slices));
        row("steps in slices", sum(|it| it.steps as usize));
        row("bound: collapsed contexts", sum(|it| it.collapsed_contexts));
        row("bound: too large for a slice", sum(|it| it.oversized_seeds));
        row("bound: slices out of steps", sum(|it| it.unfinished_slices));
        text
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Timings {
    fn enabled(&self, metadata: &Metadata, _: Context<S>) -> bool {
        metadata.target().starts_with("racelens")
    }

    fn on_enter(&self, id: &Id, context: Context<S>) {
        if let Some(span) = context.span(id) {
            self.add(span.name(), Duration::ZERO);
            span.extensions_mut().replace(Clock(Instant::now(), Duration::ZERO));
        }
    }

    fn on_exit(&self, id: &Id, context: Context<S>) {
        let Some(span) = context.span(id) else { return };
        let Some(Clock(entered, inner)) = span.extensions_mut().remove() else { return };
        let time = entered.elapsed();
        self.add(span.name(), time.saturating_sub(inner));
        if let Some(outer) = span.parent() {
            outer.extensions_mut().get_mut::<Clock>().into_iter().for_each(|clock| clock.1 += time);
        }
    }
}

/// In KiB, where the system says.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    line.split_whitespace().next()?.parse().ok()
}
