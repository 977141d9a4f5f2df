//! Allocation, number parsing, random numbers, sorting and searching, and the environment.

use super::notation::*;
use crate::model::Variable;

pub(super) fn add(t: &mut Table) {
    allocation(t);
    numbers(t);
    random(t);
    searching(t);
    trees(t);
    environment(t);
}

fn allocation(t: &mut Table) {
    t.row("malloc valloc", &[]).returns(fresh(0));
    t.row("pvalloc", &[]).returns(FRESH);
    t.row("calloc", &[]).returns(Fresh { size: [Some(0), Some(1)], zeroed: true });
    t.row("aligned_alloc memalign", &[]).returns(fresh(1));
    t.row("posix_memalign", &[Out]).stores(0, fresh(2));
    t.row("realloc reallocf reallocarray mremap", &[Freed]).returns(Resized { from: 0 });
    t.row("free cfree free_sized free_aligned_sized munmap shmdt", &[Freed]);
    t.row("alloca", &[]).returns(Stack);
    t.row("mmap mmap64", &[]).returns(fresh(1));
    t.row("sbrk shmat", &[]).returns(FRESH);
    t.pure(
        "malloc_usable_size malloc_trim malloc_stats mallopt mallinfo mallinfo2 brk
         mprotect msync madvise posix_madvise mlock mlock2 munlock mlockall munlockall shmget
         pkey_alloc pkey_free pkey_get pkey_set pkey_mprotect remap_file_pages",
    );
    t.row("malloc_info", &[Val, Stream]);
    t.row("mtrace muntrace mcheck_check_all mprobe", &[]).writes_state("mtrace");
    t.row("mincore", &[Val, Val, Buf]);
    t.row("shmctl msgctl", &[Val, Val, Out]);
}

fn numbers(t: &mut Table) {
    t.row("atoi atof a64l rpmatch", &[Str]);
    t.row("atol atoll", &[Str]).scans();
    let integers = "strtol strtoll strtoul strtoull wcstol wcstoll wcstoul wcstoull";
    let reals = "strtof strtod strtold strtof128 wcstof wcstod wcstold wcstof128";
    let others = "strtoimax strtoumax strtoq strtouq wcstoimax wcstoumax wcstoq wcstouq";
    t.row(&format!("{integers} {others}"), &[Str, Out]).stores(1, Inside(0)).scans();
    t.row(reals, &[Str, Out]).stores(1, Inside(0));
    t.with_locale(3, integers);
    t.with_locale(2, reals);
    t.row("strfromf strfromd strfroml", &[OutN(1), Val, Str]);
    t.row("ecvt qecvt", &[Val, Val, Out, Out]).returns_state("ecvt");
    t.row("fcvt qfcvt", &[Val, Val, Out, Out]).returns_state("fcvt");
    t.row("ecvt_r fcvt_r qecvt_r qfcvt_r", &[Val, Val, Out, Out, OutN(5)]);
    t.row("gcvt qgcvt", &[Val, Val, Buf]).returns(Argument(2));
    t.row("l64a", &[]).returns_state("l64a");
    t.pure("abs labs llabs imaxabs div ldiv lldiv imaxdiv ffs ffsl ffsll");
}

fn random(t: &mut Table) {
    t.row("rand srand", &[]).writes_state("rand");
    t.row("drand48 lrand48 mrand48 srand48", &[]).writes_state("drand48");
    t.row("seed48", &[Str]).returns_state("drand48");
    t.row("lcong48", &[Str]).writes_state("drand48");
    t.row("erand48 nrand48 jrand48", &[Buf]).reads_state("drand48");
    // Unlike `rand`, POSIX requires `random` to be thread-safe.
    const STATE: Channel = Channel::shared("initstate");
    t.row("random srandom", &[]).uses_kept(STATE);
    t.row("initstate", &[Val, OutN(2)]).keeps(1, STATE).returns(Kept(STATE));
    t.row("setstate", &[Str]).keeps(0, STATE).returns(Kept(STATE));
    t.pure("arc4random arc4random_uniform");
    t.row("rand_r", &[Out]);
    t.row("drand48_r lrand48_r mrand48_r", &[Out, Out]);
    t.row("erand48_r nrand48_r jrand48_r", &[Buf, Out, Out]);
    t.row("srand48_r", &[Val, Out]);
    t.row("initstate_r", &[Val, OutN(2), Val, Out]).stores(3, Inside(1));
    t.row("seed48_r lcong48_r", &[Str, Out]);
    t.row("setstate_r", &[Buf, OutDeep]).stores(1, Inside(0));
    t.row("srandom_r", &[Val, OutDeep]);
    t.row("random_r", &[OutDeep, Out]);
    t.row("getrandom getentropy arc4random_buf", &[OutN(1)]);
    t.row("crypt", &[Str, Str]).returns_state("crypt");
    t.row("setkey", &[Str]).writes_state("crypt");
    t.row("encrypt", &[Buf]).writes_state("crypt");
    t.row("crypt_r", &[Str, Str, Out]).returns(Inside(2));
}

fn searching(t: &mut Table) {
    use Passed::{Argument as Arg, Inside as Element};
    let now = When::DuringCall;
    t.row("qsort", &[OutEach(2, 1)]).copies(0, 0, None).calls(3, &[Element(0), Element(0)], now);
    t.row("qsort_r", &[OutEach(2, 1)]).copies(0, 0, None).calls(
        3,
        &[Element(0), Element(0), Arg(4)],
        now,
    );
    // Only the comparison reads the key and the elements.
    t.row("bsearch", &[]).calls(4, &[Arg(0), Element(1)], now).returns(Inside(1));
    t.row("lfind", &[Val, Val, In]).calls(4, &[Arg(0), Element(1)], now).returns(Inside(1));
    t.row("lsearch", &[InN(3), Buf, Out])
        .copies(1, 0, Some(3))
        .calls(4, &[Arg(0), Element(1)], now)
        .returns(Inside(1));

    // Both relink the neighbours too.
    t.row("insque", &[Opaque, Opaque])
        .copies(0, 1, None)
        .stores(0, Argument(1))
        .stores(1, Argument(0));
    t.row("remque", &[Opaque]);

    t.row("hcreate hdestroy", &[]).writes_state("hsearch");
    // The action FIND is 0.
    t.row("hsearch", &[])
        .returns_state("hsearch")
        .attaches(0)
        .case(1, &[0], |row| row.reads_state("hsearch"));
}

/// The variable that holds a tree's root stands for the whole tree. A node starts with its key.
fn trees(t: &mut Table) {
    const KEYS: Channel = Channel::shared("tsearch");
    const ROOTS: Channel = Channel::shared("tsearch root");
    let now = When::DuringCall;
    for (names, root) in [("tsearch tdelete", Out), ("tfind", In)] {
        t.row(names, &[Val, root]).returns(FRESH).stores(RESULT, Kept(KEYS)).calls(
            2,
            &[Passed::Argument(0), Passed::Kept(KEYS)],
            now,
        );
    }
    t.amend("tsearch", |row| row.keeps(0, KEYS).keeps(1, ROOTS).stores(1, Private));
    let node = Passed::Holding(KEYS);
    t.row("twalk", &[]).reads_kept(ROOTS).calls(1, &[node, Passed::Number, Passed::Number], now);
    t.row("twalk_r", &[]).reads_kept(ROOTS).calls(
        1,
        &[node, Passed::Number, Passed::Argument(2)],
        now,
    );
    t.row("tdestroy", &[]).writes_kept(ROOTS).calls(1, &[Passed::Kept(KEYS)], now);
}

fn environment(t: &mut Table) {
    // glibc never changes or frees a value that it has handed out.
    t.row("getenv secure_getenv", &[Str])
        .reads_state(ENVIRONMENT)
        .consults("environ")
        .returns(Attached);
    t.row("setenv", &[Str, Str]).writes_state(ENVIRONMENT);
    t.row("unsetenv", &[Str]).writes_state(ENVIRONMENT);
    t.row("putenv", &[Str]).writes_state(ENVIRONMENT).attaches(0);
    t.row("clearenv", &[]).writes_state(ENVIRONMENT);
    t.amend("setenv putenv clearenv", |row| row.sets("environ __environ", true));
    t.amend("unsetenv", |row| row.consults("environ"));

    t.row("getopt __posix_getopt", &[Val, InDeep, Str]);
    // A long option can point to a flag, which is then set.
    t.row("getopt_long getopt_long_only", &[Val, InDeep, Str, Scatter, Out]);
    let variables = [
        Variable { name: "optarg", writes: true, is_locked: false, points_into: Some(1) },
        Variable { name: "opterr", writes: false, is_locked: false, points_into: None },
    ];
    t.amend("getopt __posix_getopt getopt_long getopt_long_only", |row| {
        let row = row.writes_state("getopt").sets("optind optopt", false);
        row.with(|model| model.variables.extend(variables))
    });
    // GNU moves the operands behind the options.
    t.amend("getopt getopt_long getopt_long_only", |row| row.also(1, Buf).copies(1, 1, None));
}
