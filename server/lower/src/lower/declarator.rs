//! The types that declarators derive, and the attributes that change them.

use racelens_ir::{Name, Operand};
use smallvec::SmallVec;

use super::specifier::specifiers_of;
use super::{Lowerer, Need};
use crate::file_scope::Entity;
use crate::limits;
use crate::normalise::{Attribute, AttributeKind, Note, Specifiers};
use crate::tree::{Kind, Node};
use crate::types::{Length, Qualifiers, Shape, Ty};
use crate::word::{Key, unquoted};

/// Those of the specifiers and those of the declarator.
#[derive(Clone, Copy)]
pub(super) struct Attributes<'s>([&'s [Attribute]; 2]);

impl<'s> Attributes<'s> {
    pub fn new(shared: &'s [Attribute], own: &'s [Attribute]) -> Self {
        Self([shared, own])
    }

    pub fn all(self, kind: AttributeKind) -> impl Iterator<Item = Attribute> {
        self.0.into_iter().flatten().copied().filter(move |attribute| attribute.kind == kind)
    }

    pub fn has(self, kind: AttributeKind) -> bool {
        self.all(kind).next().is_some()
    }

    /// The first token inside the parentheses.
    pub fn argument(self, kind: AttributeKind) -> Option<u32> {
        self.all(kind).find_map(|attribute| attribute.arguments).map(|tokens| tokens.first + 1)
    }
}

pub(super) struct Declarator<'s> {
    pub name: Option<u32>,
    pub ty: Ty,
    pub attributes: Attributes<'s>,
}

/// The declarator inside this one, and the size or the parameters that follow that.
fn parts(node: Node<'_>) -> (Option<Node<'_>>, Option<Node<'_>>) {
    let mut children = node.children().peekable();
    (children.next_if(|child| child.kind().is_declarator()), children.next())
}

fn chain(node: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    std::iter::successors(Some(node), |&node| parts(node).0)
}

/// The parameter list that is nearest to the declared name.
pub(super) fn own_parameters(declarator: Node<'_>) -> Option<Node<'_>> {
    parts(chain(declarator).filter(|node| node.kind() == Kind::Function).last()?).1
}

impl Lowerer<'_, '_> {
    pub(super) fn type_name(&mut self, name: Node) -> Ty {
        self.uncounted(|this| this.sole_declarator(name).ty)
    }

    /// Reads a parameter or a type name.
    pub(super) fn sole_declarator<'s>(&mut self, declaration: Node<'s>) -> Declarator<'s> {
        let base = self.base_type(declaration);
        let shared = specifiers_of(declaration).map_or(&[][..], |it| &it.attributes);
        self.derive(base, declaration.children().nth(1), shared)
    }

    pub(super) fn declarator<'s>(
        &mut self,
        base: Ty,
        node: Node<'s>,
        specifiers: &'s Specifiers,
    ) -> Declarator<'s> {
        self.derive(base, Some(node), &specifiers.attributes)
    }

    fn derive<'s>(
        &mut self,
        base: Ty,
        node: Option<Node<'s>>,
        shared: &'s [Attribute],
    ) -> Declarator<'s> {
        let steps: SmallVec<[Node; 4]> = node.into_iter().flat_map(chain).collect();
        let name = steps.last().copied().filter(|last| last.kind() == Kind::Name);
        let own = match name.and_then(Node::note) {
            Some(Note::Attributes(own) | Note::Absent(own)) => &own[..],
            _ => &[],
        };
        let attributes = Attributes::new(shared, own);
        let mut ty = self.resized(base, attributes);
        for step in steps {
            ty = match step.kind() {
                Kind::Pointer => {
                    let star = step.head();
                    let keys = (star.first..=star.last).map(|token| self.key(token));
                    let qualifiers =
                        keys.map(Qualifiers::of).fold(Qualifiers::NONE, Qualifiers::with);
                    self.file.types.pointer(ty).qualified(qualifiers)
                }
                Kind::Array => {
                    let length = parts(step).1.map_or(Length::Unknown, |size| self.length(size));
                    let element = self.element_type(ty, step);
                    self.file.types.array(element, length)
                }
                Kind::Function => limits::with_stack(|| self.function_type(ty, parts(step).1)),
                Kind::Group | Kind::Name => ty,
                _ => self.unreadable(step).ty,
            };
        }
        let name = name.filter(|name| !name.is_absent()).map(|name| name.head().first);
        Declarator { name, ty, attributes }
    }

    /// A length that is not constant leaves its code in the current block.
    fn length(&mut self, size: Node) -> Length {
        let need = std::mem::replace(&mut self.need, Need::Constant);
        let length = self.uncounted(|this| this.value(size));
        self.need = need;
        match length.constant().map(i64::try_from) {
            Some(Ok(length @ 0..)) => Length::Fixed(length as u64),
            Some(_) => {
                self.fail_at(size, "the length of this array is negative or too large");
                Length::Unknown
            }
            None => Length::Variable,
        }
    }

    fn function_type(&mut self, returns: Ty, list: Option<Node>) -> Ty {
        let nodes = || list.into_iter().flat_map(Node::children);
        let has_prototype = match nodes().next() {
            Some(first) => !matches!(first.note(), Some(Note::Absent(_))),
            None => false,
        };
        let is_variadic = nodes().any(|node| node.kind() == Kind::Variadic);
        let mut parameters = SmallVec::<[Ty; 8]>::new();
        self.unevaluated(Need::Code, |this| {
            this.scoped(|this| {
                for node in nodes().filter(|node| node.kind() != Kind::Variadic) {
                    let Declarator { name, ty, .. } = this.sole_declarator(node);
                    let ty = this.file.types.adjusted(ty);
                    if let Some(name) = name {
                        let entity = Entity::Object { address: Operand::Opaque, ty };
                        this.declare(this.text(name), entity);
                    }
                    parameters.extend((!ty.is(Ty::VOID)).then_some(ty.unqualified()));
                }
            });
        });
        self.file.types.function(returns, has_prototype.then_some(&parameters), is_variadic)
    }

    /// Applies `mode` and `vector_size` to a number.
    pub(super) fn resized(&mut self, base: Ty, attributes: Attributes) -> Ty {
        let mut ty = base;
        if let Some(token) = attributes.argument(AttributeKind::Mode) {
            ty = self.with_mode(ty, token);
        }
        if let Some(size) = attributes.all(AttributeKind::VectorSize).find_map(|it| it.arguments) {
            let size = self.with_operand(size, Self::required_constant).flatten();
            ty = match (size, self.file.types.shape(ty)) {
                (Some(size @ 1..=0xffff_ffff), Shape::Int { .. } | Shape::Float { .. }) => {
                    let element = ty.unqualified();
                    self.file.types.intern(Shape::Vector { element, size: size as u32 })
                }
                _ => Ty::UNKNOWN,
            };
        }
        ty.qualified(base.qualifiers)
    }

    fn with_mode(&mut self, ty: Ty, token: u32) -> Ty {
        let mode = self.text(token);
        let types = &mut self.file.types;
        let size = match mode.trim_matches('_') {
            "QI" | "byte" => 1,
            "HI" | "HF" | "HC" => 2,
            "SI" | "SF" | "SC" => 4,
            "DI" | "DF" | "DC" => 8,
            "TI" | "TF" | "XF" | "TC" | "XC" => 16,
            "word" | "pointer" | "unwind_word" => types.language.pointer_size,
            _ => return self.fail(token, format!("the mode `{mode}` is not analysed")).ty,
        };
        let float = types.intern(Shape::Float { size, variant: if size < 16 { 0 } else { 2 } });
        match types.shape(ty) {
            Shape::Int { signed, .. } => types.int_of_size(size.into(), signed),
            Shape::Float { .. } => float,
            Shape::Complex(_) => types.intern(Shape::Complex(float)),
            _ => ty,
        }
    }

    /// The greatest alignment that the attributes ask for.
    pub(super) fn alignment(&mut self, attributes: Attributes) -> Option<u64> {
        let each = attributes.all(AttributeKind::Aligned).filter_map(|attribute| {
            let Some(operand) = attribute.arguments else { return Some(16) };
            self.with_operand(operand, |this, operand| match operand.as_type_operand() {
                Some(name) => {
                    let ty = this.type_name(name);
                    Some(this.file.alignment(ty))
                }
                None => u64::try_from(this.required_constant(operand)?).ok(),
            })?
        });
        each.filter(|&alignment| alignment.is_power_of_two() && alignment <= 1 << 28).max()
    }

    /// The name that an attribute gives, as a string or bare.
    pub(super) fn named_by(&self, attributes: Attributes, kind: AttributeKind) -> Option<Name> {
        let first = attributes.argument(kind)?;
        if self.key(first) == Key::Name {
            return Some(self.text(first));
        }
        let strings = (first..).take_while(|&token| self.key(token) == Key::String);
        let name: String = strings.map(|token| unquoted(self.text(token).as_str())).collect();
        (!name.is_empty()).then(|| name.as_str().into())
    }
}
