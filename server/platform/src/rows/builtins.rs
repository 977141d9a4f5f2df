//! The built-in functions of GCC and Clang that are not a library function under another name.
//!
//! Atomics, `va_start`, `va_arg` and those that take a type are instructions of the IR instead.

use super::notation::*;

const X86_HINT: &str = "__builtin_ia32_pause";
const X86_LOAD: &str = "__builtin_ia32_loadups";
const X86_STORE: &str = "__builtin_ia32_storeups";

pub(super) fn add(t: &mut Table) {
    let bits = "clz ctz clrsb popcount parity";
    t.suffixed(&builtin(bits), &["", "l", "ll", "imax", "g"], &[]);
    let sized = "bswap bitreverse rotateleft rotateright";
    t.suffixed(&builtin(sized), &["8", "16", "32", "64", "128"], &[]);
    t.suffixed(&builtin("huge_val inf signbit powi"), &["", "f", "l", "f128", "q"], &[]);
    t.suffixed(&builtin("nans"), &["", "f", "l", "f128"], &[Str]);
    t.pure(&builtin(
        "fpclassify isfinite isnormal isinf_sign issignaling isgreater isgreaterequal isless
         islessequal islessgreater isunordered flt_rounds complex shuffle shufflevector
         constant_p classify_type object_size dynamic_object_size prefetch assume __clear_cache
         cpu_init cpu_is cpu_supports readcyclecounter va_end va_arg_pack_len unwind_init
         debugtrap LINE add_overflow_p sub_overflow_p mul_overflow_p",
    ));
    t.pure("__atomic_is_lock_free __atomic_always_lock_free __c11_atomic_is_lock_free");

    let checked = ["_overflow", "l_overflow", "ll_overflow"];
    t.suffixed(&builtin("sadd ssub smul uadd usub umul"), &checked, &[Val, Val, Out]);
    t.suffixed(&builtin("add sub mul"), &["_overflow"], &[Val, Val, Out]);
    t.suffixed(&builtin("addc subc"), &["", "l", "ll"], &[Val, Val, Val, Out]);

    let identities = "expect expect_with_probability unpredictable assume_aligned
                      speculation_safe_value extract_return_addr frob_return_addr";
    t.row(&builtin(identities), &[]).returns(Argument(0));
    t.row(&builtin("alloca_with_align alloca_with_align_and_max"), &[]).returns(Stack);
    t.row(&builtin("return_address frame_address thread_pointer FILE FUNCTION"), &[])
        .returns(Private);
    t.row(&builtin("trap unreachable"), &[])
        .does(Action::ExitProcess { handlers: None, unless_zero: None });
    t.row(&builtin("memcpy_inline"), &[OutN(2), InN(2)]).copies(0, 1, Some(2));
    t.row(&builtin("clear_padding"), &[Out]);

    t.pure(X86_HINT);
    t.row(X86_LOAD, &[InRest]);
    t.row(X86_STORE, &[OutRest]);
}

fn builtin(names: &str) -> String {
    names.split_whitespace().flat_map(|name| ["__builtin_", name, " "]).collect()
}

/// The function whose row stands for `__builtin_ia32_{instruction}`. Most instructions take no
/// pointer, so it costs nothing to count those that are not listed as stores.
pub(crate) fn x86_family(instruction: &str) -> &'static str {
    const HINTS: &[&str] =
        &["prefetch", "clflush", "clwb", "cldemote", "monitor", "gatherpf", "scatterpf"];
    const LOADS: &[&str] = &["load", "lddqu", "gather", "movntdqa", "broadcast", "rstor"];
    let is_one_of = |parts: &[&str]| parts.iter().any(|part| instruction.contains(part));
    if is_one_of(HINTS) {
        X86_HINT
    } else if is_one_of(LOADS) {
        X86_LOAD
    } else {
        X86_STORE
    }
}
