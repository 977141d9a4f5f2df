//! Answers to `__has_attribute`, `__has_builtin` and their kin, as GCC 12 gives them on x86-64.
//! Clang gets the same answers, and a few more.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Question {
    Attribute,
    StandardAttribute,
    Builtin,
    Feature,
    Identifier,
    /// One to which no is always a safe answer.
    Other,
}

impl Question {
    pub fn answer(self, name: &str, is_clang: bool) -> u64 {
        match self {
            Self::Attribute | Self::StandardAttribute => {
                let (scope, name) = name.split_once("::").unwrap_or(("", name));
                let (scope, name) = (unwrapped(scope), unwrapped(name));
                let standard = STANDARD_ATTRIBUTES.iter().find(|(known, _)| *known == name);
                let may_be_gnu = scope == "gnu" || (scope.is_empty() && self == Self::Attribute);
                match standard {
                    Some(&(_, date)) if scope.is_empty() && !(is_clang && may_be_gnu) => date,
                    _ => (may_be_gnu && lists(ATTRIBUTES, name)).into(),
                }
            }
            Self::Builtin => is_builtin(name, is_clang).into(),
            Self::Feature => lists(CLANG_FEATURES, unwrapped(name)).into(),
            Self::Identifier => (!lists(CLANG_KEYWORDS, name)).into(),
            Self::Other => 0,
        }
    }
}

/// `__name__` means `name`.
fn unwrapped(name: &str) -> &str {
    name.strip_prefix("__").and_then(|name| name.strip_suffix("__")).unwrap_or(name)
}

fn lists(words: &str, name: &str) -> bool {
    words.split_ascii_whitespace().any(|word| word == name)
}

fn is_builtin(name: &str, is_clang: bool) -> bool {
    let is_library = |name: &str| {
        let stem = name.strip_suffix(['f', 'l']).unwrap_or(name);
        lists(LIBRARY, name) || lists(MATHEMATICS, name) || lists(MATHEMATICS, stem)
    };
    if let Some(name) = name.strip_prefix("__builtin_") {
        let stems = [Some(name), name.strip_suffix('l'), name.strip_suffix("ll")];
        let checked = name.strip_prefix("__").and_then(|name| name.strip_suffix("_chk"));
        return lists(BUILTINS, name)
            || stems.into_iter().flatten().any(|stem| lists(BIT_COUNTS, stem))
            || is_library(name)
            || checked.is_some_and(|name| lists(CHECKED, name))
            || lists(if is_clang { CLANG_BUILTINS } else { GCC_BUILTINS }, name);
    }
    if let Some(name) = name.strip_prefix("__atomic_") {
        return lists(ATOMIC, name);
    }
    if let Some(name) = name.strip_prefix("__sync_") {
        return lists(SYNC, name);
    }
    is_library(name)
}

const STANDARD_ATTRIBUTES: [(&str, u64); 4] = [
    ("deprecated", 201904),
    ("fallthrough", 201904),
    ("maybe_unused", 201904),
    ("nodiscard", 202003),
];

const ATTRIBUTES: &str = "access alias aligned alloc_align alloc_size always_inline artificial
    assume_aligned cdecl cf_check cleanup cold common const constructor copy deprecated
    designated_init destructor error externally_visible fallthrough fastcall flatten
    force_align_arg_pointer format format_arg function_return gcc_struct gnu_inline hot ifunc
    indirect_branch indirect_return interrupt leaf malloc may_alias mode ms_abi ms_hook_prologue
    ms_struct naked no_address_safety_analysis no_caller_saved_registers no_icf
    no_instrument_function no_profile_instrument_function no_reorder no_sanitize
    no_sanitize_address no_sanitize_coverage no_sanitize_thread no_sanitize_undefined
    no_split_stack no_stack_limit no_stack_protector nocf_check noclone nocommon noinit noinline
    noipa nonnull nonstring noplt noreturn nothrow optimize packed patchable_function_entry
    persistent pure regparm retain returns_nonnull returns_twice scalar_storage_order section
    sentinel simd stack_protect stdcall symver sysv_abi tainted_args target target_clones thiscall
    tls_model transparent_union unavailable uninitialized unused used vector_size visibility
    warn_if_not_aligned warn_unused warn_unused_result warning weak weakref zero_call_used_regs";

const BUILTINS: &str = "FILE FUNCTION LINE add_overflow alloca_with_align assume_aligned bswap16
    bswap32 bswap64 choose_expr classify_type constant_p convertvector cpu_init cpu_is
    cpu_supports dynamic_object_size expect expect_with_probability extract_return_addr fpclassify
    frame_address huge_val huge_valf huge_vall ia32_pause inf inff infl isfinite isgreater
    isgreaterequal isinf_sign isless islessequal islessgreater isnormal isunordered longjmp
    mul_overflow nans nansf nansl object_size offsetof prefetch return_address sadd_overflow
    saddl_overflow saddll_overflow setjmp shufflevector smul_overflow smull_overflow
    smulll_overflow ssub_overflow ssubl_overflow ssubll_overflow sub_overflow thread_pointer trap
    types_compatible_p uadd_overflow uaddl_overflow uaddll_overflow umul_overflow umull_overflow
    umulll_overflow unreachable usub_overflow usubl_overflow usubll_overflow va_copy va_end
    va_start __clear_cache";

const GCC_BUILTINS: &str = "add_overflow_p apply apply_args assoc_barrier bswap128 clear_padding
    has_attribute mul_overflow_p return shuffle speculation_safe_value sub_overflow_p va_arg_pack
    va_arg_pack_len";

const CLANG_BUILTINS: &str = "assume debugtrap rotateleft32 rotateleft64 rotateright32
    rotateright64 unpredictable va_arg";

const BIT_COUNTS: &str = "clrsb clz ctz ffs parity popcount";

const CHECKED: &str = "fprintf memcpy memmove mempcpy memset printf snprintf sprintf stpcpy
    stpncpy strcat strcpy strncat strncpy vfprintf vprintf vsnprintf vsprintf";

const LIBRARY: &str = "_Exit _exit abort abs aligned_alloc alloca bcmp bcopy bzero calloc exit
    fprintf fputc fputs free fscanf fwrite index isalnum isalpha isdigit islower isspace isupper
    labs llabs malloc memchr memcmp memcpy memmove mempcpy memset posix_memalign printf putchar
    puts realloc rindex scanf snprintf sprintf sscanf stpcpy stpncpy strcasecmp strcat strchr
    strcmp strcpy strcspn strdup strlen strncasecmp strncat strncmp strncpy strndup strnlen
    strpbrk strrchr strspn strstr tolower toupper vfprintf vprintf vsnprintf vsprintf";

/// Each also has a form that ends in `f` and one that ends in `l`.
const MATHEMATICS: &str = "acos asin atan atan2 cbrt ceil copysign cos cosh exp exp2 fabs floor
    fma fmax fmin fmod frexp hypot isinf isnan ldexp llrint llround log log10 log2 lrint lround
    modf nan nearbyint pow rint round signbit sin sinh sqrt tan tanh trunc";

const ATOMIC: &str = "add_fetch always_lock_free and_fetch clear compare_exchange
    compare_exchange_n exchange exchange_n fetch_add fetch_and fetch_nand fetch_or fetch_sub
    fetch_xor is_lock_free load load_n nand_fetch or_fetch signal_fence store store_n sub_fetch
    test_and_set thread_fence xor_fetch";

const SYNC: &str = "add_and_fetch and_and_fetch bool_compare_and_swap fetch_and_add fetch_and_and
    fetch_and_nand fetch_and_or fetch_and_sub fetch_and_xor lock_release lock_test_and_set
    nand_and_fetch or_and_fetch sub_and_fetch synchronize val_compare_and_swap xor_and_fetch";

const CLANG_FEATURES: &str = "attribute_deprecated_with_message attribute_unavailable_with_message
    c_alignas c_alignof c_atomic c_generic_selections c_static_assert c_thread_local
    enumerator_attributes gnu_asm tls";

const CLANG_KEYWORDS: &str = "_Alignas _Alignof _Atomic _Bool _Complex _Float16 _Generic _Nonnull
    _Noreturn _Nullable _Static_assert _Thread_local __attribute __auto_type __float128 __int128
    __thread __typeof __typeof__";
