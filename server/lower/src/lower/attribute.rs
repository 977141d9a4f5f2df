//! What attributes say about a function or a variable, other than its type.

use racelens_ir::Declared;

use super::Lowerer;
use super::declarator::Attributes;
use crate::file_scope::Promises;
use crate::normalise::AttributeKind;

impl Lowerer<'_, '_> {
    /// Adds the declaration whose name is at `token` to the earlier ones.
    pub(super) fn promises(&self, earlier: Promises, token: u32, given: Attributes) -> Promises {
        let Promises { declared: known, mut read_only } = earlier;
        for arguments in given.all(AttributeKind::Access).filter_map(|it| it.arguments) {
            if arguments.last - arguments.first >= 4
                && matches!(self.text(arguments.first + 1).trim_matches('_'), "read_only" | "none")
                && let Ok(position @ 1..=64) = self.text(arguments.first + 3).parse::<u32>()
            {
                read_only |= 1 << (position - 1);
            }
        }
        let is_const = known.is_const || given.has(AttributeKind::Const);
        let declared = Declared {
            in_system_header: known.in_system_header || self.in_system_header(token),
            is_leaf: known.is_leaf || given.has(AttributeKind::Leaf),
            is_pure: known.is_pure || is_const || given.has(AttributeKind::Pure),
            is_const,
            // With arguments, `malloc` only names the function that frees the result.
            is_allocator: known.is_allocator
                || given.all(AttributeKind::Malloc).any(|it| it.arguments.is_none()),
            is_noreturn: known.is_noreturn || given.has(AttributeKind::Noreturn),
            is_implicit: false,
        };
        Promises { declared, read_only }
    }

    /// Whether a `visibility` attribute hides the name. `None` without one.
    pub(super) fn hides(&self, attributes: Attributes) -> Option<bool> {
        self.named_by(attributes, AttributeKind::Visibility).map(|it| crate::word::hides(&it))
    }

    pub(super) fn priority(&mut self, attributes: Attributes) -> Option<u16> {
        let kinds = [AttributeKind::Constructor, AttributeKind::Destructor];
        let operand = kinds.into_iter().find_map(|kind| attributes.all(kind).next())?.arguments?;
        let operand = Some(operand).filter(|it| it.last > it.first + 1)?;
        self.with_operand(operand, Self::required_constant)??.try_into().ok()
    }
}
