//! The compiler's built-in functions that are not calls, and the types of those that are.

use racelens_ir::{Name, Op, Operand};

use super::{Lowerer, Need, Term};
use crate::file_scope::Entity;
use crate::literal;
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::{Rank, Shape, Ty};
use crate::word::Key;

const NORETURN: &str = "abort exit _exit _Exit trap unreachable longjmp";
const GIVE_VOID: &str = "free prefetch bzero bcopy clear_padding assume";
const GIVE_MEMORY: &str = "malloc calloc realloc aligned_alloc alloca alloca_with_align \
    alloca_with_align_and_max memcpy memmove mempcpy memset memchr assume_aligned return_address \
    frame_address extract_return_addr frob_return_addr thread_pointer";
const GIVE_TEXT: &str = "strcpy strncpy stpcpy stpncpy strcat strncat strchr strrchr strstr \
    strpbrk strdup strndup index rindex FILE FUNCTION";
const GIVE_SIZE: &str = "strlen strnlen strspn strcspn fwrite object_size dynamic_object_size";
const GIVE_LONG: &str = "labs llabs imaxabs lround llround lrint llrint readcyclecounter";
const GIVE_FLOATING: &str = "huge_val inf nan nans fabs copysign sqrt cbrt pow powi exp exp2 \
    expm1 log log2 log10 log1p sin cos tan asin acos atan atan2 sinh cosh tanh floor ceil round \
    trunc rint nearbyint fmod fmin fmax fma hypot ldexp frexp modf scalbn creal cimag cabs";

fn is_among(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

impl Lowerer<'_, '_> {
    /// The type of a function that is called with no declaration, and whether it never returns.
    pub(super) fn implicit_declaration(&mut self, name: Name) -> (Ty, bool) {
        let plain = name.as_str().strip_prefix("__builtin_");
        if let Some(Entity::Function { ty, promises, .. }) =
            plain.and_then(|plain| self.file.lookup(plain.into()))
        {
            return (ty, promises.declared.is_noreturn);
        }
        let plain = plain.unwrap_or(name.as_str());
        let plain = plain.strip_suffix("_chk").map_or(plain, |it| it.trim_start_matches('_'));
        let types = &mut self.file.types;
        let is_floating =
            |suffix| plain.strip_suffix(suffix).is_some_and(|it| is_among(GIVE_FLOATING, it));
        let is_noreturn = is_among(NORETURN, plain)
            && (plain.len() < name.len() || plain.ends_with("xit") || plain == "abort");
        let returns = match plain {
            "bswap16" => types.int(Rank::Short, false),
            "bswap32" => Ty::UNSIGNED,
            "bswap64" => types.int_of_size(8, false),
            "bswap128" => types.int(Rank::Int128, false),
            _ if is_noreturn || plain.len() < name.len() && is_among(GIVE_VOID, plain) => Ty::VOID,
            _ if is_among(GIVE_MEMORY, plain) => Ty::VOID_POINTER,
            _ if is_among(GIVE_TEXT, plain) => types.pointer(Ty::CHAR),
            _ if is_among(GIVE_SIZE, plain) => Ty::SIZE,
            _ if is_among(GIVE_LONG, plain) || plain.starts_with("ia32_") => Ty::LONG,
            _ if is_floating("") || is_floating("f64") => Ty::DOUBLE,
            _ if is_floating("f") || is_floating("f32") => Ty::FLOAT,
            _ if is_floating("l") || is_floating("f128") || is_floating("q") => types.long_double(),
            _ => Ty::INT,
        };
        (types.function(returns, None, false), is_noreturn)
    }

    /// `None` for a function that stays a call.
    pub(super) fn builtin(&mut self, name: Name, list: Node, at: Tokens) -> Option<Term> {
        let Some(plain) = name.strip_prefix("__builtin_") else {
            return self.atomic_builtin(&name, list, at);
        };
        let (first, second) = (list.child(0), list.child(1));
        Some(match plain {
            "expect" | "expect_with_probability" => {
                let value = self.value(first);
                list.children().skip(1).for_each(|hint| self.effect(hint));
                self.convert(value, Ty::LONG, at)
            }
            "constant_p" => self.is_constant(first),
            "choose_expr" => match self.required_constant(first) {
                Some(choice) => self.expression(list.child(if choice != 0 { 1 } else { 2 })),
                None => Term::UNKNOWN,
            },
            "types_compatible_p" => {
                self.census.calls -= 1;
                let (left, right) = (self.type_of(first), self.type_of(second));
                if left.is(Ty::UNKNOWN) || right.is(Ty::UNKNOWN) {
                    return Some(self.mismatch(&[Term::UNKNOWN], at, ""));
                }
                Term::int(
                    self.file.types.compatible(left.unqualified(), right.unqualified()).into(),
                )
            }
            "classify_type" => {
                let ty = self.unevaluated(Need::Code, |this| this.value(first).ty);
                Term::int(match self.file.types.shape(ty) {
                    Shape::Pointer(_) => 5,
                    Shape::Float { .. } => 8,
                    Shape::Complex(_) => 9,
                    Shape::Record(_) if self.file.layout(ty).is_some_and(|it| it.is_union) => 13,
                    Shape::Record(_) => 12,
                    _ => 1,
                })
            }
            "object_size" | "dynamic_object_size" => {
                self.type_of(first);
                Term::value(Operand::Opaque, Ty::SIZE)
            }
            "has_attribute" | "LINE" | "va_arg_pack_len" => Term::value(Operand::Opaque, Ty::INT),
            "va_arg_pack" => {
                self.fail(at.first, format!("`{name}` must be a call's last argument"))
            }
            "apply"
            | "apply_args"
            | "return"
            | "tgmath"
            | "eh_return"
            | "call_with_static_chain" => self.fail(at.first, format!("`{name}` is not analysed")),
            "va_start" | "c23_va_start" | "ms_va_start" => {
                let list = self.value(first).operand;
                self.emit(Op::VaStart { list }, at);
                Term::VOID
            }
            "va_arg" => {
                self.census.calls -= 1;
                let (list, ty) = (self.value(first).operand, self.type_of(second).unqualified());
                let op = Op::VaArg { list, ty: self.file.lower(ty) };
                Term::value(self.emit(op, at), ty)
            }
            "va_copy" | "ms_va_copy" => {
                let (to, from) = (self.value(first).operand, self.value(second).operand);
                let record = self.file.va_list_record();
                let value = self.load(Term::place(from, record), None, second.tokens());
                self.store(Term::place(to, record), value, None, first.tokens());
                Term::VOID
            }
            "va_end" | "ms_va_end" => {
                self.effect(first);
                Term::VOID
            }
            "convertvector" | "shuffle" | "shufflevector" | "complex" => {
                let mut ty = self.value(first).ty;
                for rest in list.children().skip(1) {
                    match rest.as_type_operand() {
                        Some(name) => ty = self.type_name(name),
                        None => self.effect(rest),
                    }
                }
                if plain == "complex" && matches!(self.file.types.shape(ty), Shape::Float { .. }) {
                    ty = self.file.types.intern(Shape::Complex(ty));
                }
                Term::value(Operand::Opaque, ty)
            }
            _ if self.need != Need::Code => return self.folded(plain, first),
            _ => return None,
        })
    }

    /// An optimiser may find more constants than the language has, so both answers are followed.
    fn is_constant(&mut self, operand: Node) -> Term {
        let value = self.unevaluated(self.need, |this| this.value(operand));
        match self.truth(value) {
            Some(_) => Term::int(1),
            None if self.need != Need::Code => Term::int(0),
            None => Term::value(Operand::Opaque, Ty::INT),
        }
    }

    /// The functions that GCC allows in constant expressions.
    fn folded(&mut self, name: &str, operand: Node) -> Option<Term> {
        let tokens = operand.unparenthesised().head();
        if name == "strlen" {
            let is_string = operand.unparenthesised().kind() == Kind::Primary
                && self.key(tokens.first) == Key::String;
            let (mut length, mut has_ended) = (0, false);
            for token in (tokens.first..=tokens.last).filter(|_| is_string) {
                literal::code_units(&self.text(token), 1, |unit| {
                    has_ended |= unit == 0;
                    length += i128::from(!has_ended);
                });
            }
            return is_string.then(|| self.number(length, Ty::SIZE));
        }
        let stem = name.trim_end_matches('l');
        if !is_among("clz ctz ffs popcount bswap16 bswap32 bswap64", stem) {
            return None;
        }
        let ty = match name.len() - stem.len() {
            _ if name == "bswap16" => self.file.types.int(Rank::Short, false),
            _ if name == "bswap64" => self.file.types.int_of_size(8, false),
            0 => Ty::UNSIGNED,
            1 => Ty::SIZE,
            _ => self.file.types.int(Rank::LongLong, false),
        };
        let value = self.value(operand);
        let result = if stem.starts_with("bswap") { ty } else { Ty::INT };
        let Some(bits) = self.convert(value, ty, tokens).constant().map(|it| it as u64) else {
            return Some(Term::value(Operand::Opaque, result));
        };
        let spare = 64 - 8 * self.file.types.scalar_size(ty) as u32;
        let folded = match stem {
            "clz" => (bits.leading_zeros() - spare).into(),
            "ctz" => bits.trailing_zeros().into(),
            "ffs" => ((bits.trailing_zeros() + 1) % 65).into(),
            "popcount" => bits.count_ones().into(),
            _ => (bits.swap_bytes() >> spare).into(),
        };
        Some(self.number(folded, result))
    }
}
