//! Gathers what a unit defines, and whatever that uses.

use std::sync::Arc;

use racelens_ir::{Alias, Function, Global, Linkage, Name, Signature, Symbol};
use racelens_syntax::{Language, Preprocessed, Problem, limits::PROBLEMS};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::SourceMap;
use crate::file_scope::FileScope;
use crate::items::{Item, ItemId, Items};
use crate::lower::Linking;
use crate::memory::{Memory, Summary};
use crate::normalise::Error;
use crate::places::{Positions, Tokens};
use crate::types::Types;
use crate::word::{Key, Word, Words, flatten, unquoted};

#[derive(Default)]
pub struct Lowered {
    pub functions: Vec<(Signature, Arc<Function>)>,
    pub globals: Arc<Vec<Global>>,
    pub aliases: Vec<Alias>,
    pub map: SourceMap,
}

struct Gatherer<'a> {
    file: FileScope<'a>,
    memory: &'a mut Memory,
    /// By item.
    heads: Vec<Option<Arc<Summary>>>,
    bodies: FxHashMap<ItemId, Arc<Summary>>,
    needed: FxHashSet<Name>,
    pending: Vec<Name>,
    errors: Vec<Error>,
}

/// `check` is called often, and may unwind.
pub fn lower_unit(
    unit: &Preprocessed,
    language: Language,
    memory: &mut Memory,
    check: impl Fn(),
) -> Lowered {
    let Words { words, removed, weak } = flatten(unit, language);
    let mut items = Items::new(&words);
    let errors = std::mem::take(&mut items.errors);
    memory.revise(language, &words, &items);
    let mut gatherer = Gatherer {
        file: FileScope::new(&words, &items, Types::new(language)),
        memory,
        heads: vec![None; items.items.len()],
        bodies: FxHashMap::default(),
        needed: FxHashSet::default(),
        pending: weak.iter().filter_map(|&(_, target)| target).collect(),
        errors,
    };
    for (id, _) in (0..).zip(&items.items).filter(|(_, item)| is_root(item, &words)) {
        check();
        gatherer.root(id);
    }
    while let Some(name) = gatherer.pending.pop() {
        check();
        gatherer.need(name);
    }
    let mut lowered = Lowered::default();
    let mut map =
        SourceMap { positions: Positions::new(&unit.chunks, removed), ..Default::default() };
    gatherer.assemble(&weak, &mut lowered, &mut map);
    map.problems = problems(unit, gatherer.errors, &map.positions);
    Lowered { map, ..lowered }
}

/// Whether an item is read even if nothing uses it.
fn is_root(item: &Item, words: &[Word]) -> bool {
    let head = &words[item.tokens.first as usize..item.head_end as usize];
    let Some(name) = item.function.map(|token| words[token as usize]) else {
        let ends = [item.tokens.first, item.tokens.last];
        return ends.iter().any(|&token| !words[token as usize].in_system_header)
            || head.iter().any(|word| word.key == Key::Assign)
                && head.iter().any(|word| word.key == Key::Attribute)
                && head.iter().any(|word| word.text.trim_matches('_') == "section");
    };
    let has = |key| head.iter().any(|word| word.key == key);
    if name.in_system_header && has(Key::Inline) {
        return false;
    }
    name.in_main_file && !name.in_system_header
        || !has(Key::Static)
        || has(Key::Attribute) && head.iter().any(|word| word.text.contains("structor"))
}

fn problems(unit: &Preprocessed, mut errors: Vec<Error>, positions: &Positions) -> Vec<Problem> {
    errors.sort_by(|a, b| (a.token, &a.message).cmp(&(b.token, &b.message)));
    errors.dedup_by_key(|error| error.token);
    if let Some(last) = errors.get_mut(PROBLEMS) {
        last.message = "there are more problems from here on".into();
        errors.truncate(PROBLEMS + 1);
    }
    let own = errors.into_iter().map(|Error { token, message }| Problem {
        span: positions.span(Tokens::one(token)),
        message,
    });
    unit.problems.iter().cloned().chain(own).collect()
}

impl Gatherer<'_> {
    fn head(&mut self, id: ItemId) -> Arc<Summary> {
        let head = self.heads[id as usize].get_or_insert_with(|| {
            let head = self.memory.head(&mut self.file, id);
            self.pending.extend(head.uses.iter().map(|symbol| symbol.name));
            head
        });
        head.clone()
    }

    fn root(&mut self, id: ItemId) {
        for (linking, variable) in &self.head(id).declared {
            let is_defined = variable.as_ref().is_some_and(|it| it.linkage != Linkage::Declared);
            if is_defined
                || linking.is_constructor
                || linking.is_destructor
                || linking.alias.is_some()
            {
                self.pending.push(linking.symbol.name);
            }
        }
        let function = self.file.items.items[id as usize].function;
        self.pending.extend(function.map(|token| self.file.words[token as usize].text));
    }

    fn need(&mut self, name: Name) {
        if !self.needed.insert(name) {
            return;
        }
        let mut chosen: Option<(ItemId, u32, bool)> = None;
        for &id in self.file.declaring(name) {
            let (head, item) = (self.head(id), &self.file.items.items[id as usize]);
            let Some(token) = item.function.filter(|&it| self.file.words[it as usize].text == name)
            else {
                continue;
            };
            // GNU C lets a real definition follow an `extern inline` one.
            let is_weak = head.declared.iter().any(|(linking, _)| linking.is_weak);
            if chosen.is_some_and(|(.., was_weak)| !was_weak) {
                self.errors.push(Error { token, message: format!("`{name}` is defined twice") });
            } else {
                chosen = Some((id, token, is_weak));
            }
        }
        let targets: Vec<_> = self.declarations(name).filter_map(|(it, _)| it.alias).collect();
        self.pending.extend(targets);
        if let Some((id, token, _)) = chosen {
            let body = self.memory.body(&mut self.file, id, token);
            self.pending.extend(body.uses.iter().map(|symbol| symbol.name));
            self.bodies.insert(id, body);
        }
    }

    /// Every declaration of a needed name, in order.
    fn declarations(&self, name: Name) -> impl Iterator<Item = &(Linking, Option<Global>)> + Clone {
        let heads = self.file.declaring(name).iter().flat_map(|&id| &self.heads[id as usize]);
        heads.flat_map(move |head| head.declarations(name))
    }

    fn symbol(&self, name: Name) -> Symbol {
        Symbol { name, is_static: self.declarations(name).any(|(it, _)| it.symbol.is_static) }
    }

    fn signature(&self, token: u32, head: &Summary, is_weak: bool) -> Signature {
        let Word { text: name, in_system_header, .. } = self.file.words[token as usize];
        let any = |test: fn(&Linking) -> bool| self.declarations(name).any(|(it, _)| test(it));
        let linkage = match self.symbol(name) {
            Symbol { is_static: true, .. } => Linkage::Static,
            _ if is_weak || any(|it| it.is_weak) => Linkage::Weak,
            _ => Linkage::Strong,
        };
        let (is_constructor, is_destructor) =
            (any(|it| it.is_constructor), any(|it| it.is_destructor));
        Signature {
            name,
            linkage,
            in_system_header,
            is_inline_copy: head.declarations(name).iter().any(|(it, _)| it.is_inline_copy),
            is_hidden: self.is_hidden(name, true),
            is_constructor,
            is_destructor,
            priority: self.declarations(name).find_map(|(it, _)| it.priority),
        }
    }

    /// One variable from all of its declarations.
    fn variable(&self, name: Name, is_weak: bool) -> Option<Global> {
        let all = self.declarations(name).filter_map(|(linking, it)| Some((linking, it.as_ref()?)));
        let rank = |it: &Global| (!it.initial.is_empty(), it.linkage, !it.in_system_header);
        let best = all.clone().map(|(_, it)| it).max_by_key(|it| rank(it))?;
        let is_weak = is_weak || all.clone().any(|(linking, _)| linking.is_weak);
        let linkage = match best.linkage {
            Linkage::Strong if is_weak => Linkage::Weak,
            linkage => linkage,
        };
        let is_hidden = self.is_hidden(name, linkage != Linkage::Declared);
        let section = all.clone().find_map(|(linking, _)| linking.section);
        Some(Global { ty: all.last()?.1.ty, linkage, is_hidden, section, ..best.clone() })
    }

    /// An attribute overrides a pragma, and that `-fvisibility`, which covers only definitions.
    fn is_hidden(&self, name: Name, is_defined: bool) -> bool {
        let said = |by: usize| self.declarations(name).find_map(|(it, _)| it.is_hidden[by]);
        said(0).or(said(1)).unwrap_or(is_defined && self.file.types.language.hides_symbols)
    }

    fn aliases(&self, linking: &Linking, is_defined: bool) -> Option<Alias> {
        let own = linking.symbol;
        let linked = linking.asm_name.filter(|&name| name != own.name && !own.is_static);
        match (linking.alias, linked.map(|name| Symbol { name, is_static: false })) {
            (Some(target), _) => Some(Alias { name: own, target: self.symbol(target) }),
            (None, Some(name)) if is_defined => Some(Alias { name, target: own }),
            (None, target) => Some(Alias { name: own, target: target? }),
        }
    }

    /// The names under which a library exports older versions of its functions.
    fn versioned_aliases(&self) -> Vec<Alias> {
        let alias = |target: &str, versioned: &str| Alias {
            name: Symbol {
                name: versioned.split('@').next().unwrap_or("").into(),
                is_static: false,
            },
            target: self.symbol(target.into()),
        };
        let declared = self.heads.iter().flatten().flat_map(|head| &head.declared);
        let by_attribute =
            declared.filter_map(|(it, _)| Some(alias(&it.symbol.name, &it.versioned?)));
        let mut aliases: Vec<_> = by_attribute.collect();
        for Item { tokens, .. } in &self.file.items.items {
            let words = &self.file.words[tokens.first as usize..=tokens.last as usize];
            if words[0].key != Key::Asm {
                continue;
            }
            let strings = words.iter().filter(|word| word.key == Key::String);
            let text: String = strings.map(|word| unquoted(word.text.as_str())).collect();
            let directives = text.split(".symver").skip(1).filter_map(|it| it.split_once(','));
            aliases.extend(directives.map(|(target, name)| alias(target.trim(), name.trim())));
        }
        aliases
    }

    /// Puts the results in the order of the text.
    fn assemble(
        &mut self,
        weak: &[(Name, Option<Name>)],
        lowered: &mut Lowered,
        map: &mut SourceMap,
    ) {
        let weak_names: FxHashSet<_> = weak.iter().map(|&(name, _)| name).collect();
        let (mut globals, mut extras, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        let mut errors = Vec::new();
        for (id, item) in (0..).zip(&self.file.items.items) {
            let (first, body) = (item.tokens.first, self.bodies.get(&id));
            let Some(head) = &self.heads[id as usize] else { continue };
            for summary in [Some(head), body].into_iter().flatten() {
                let shifted = |it: &Error| Error { token: it.token + first, ..it.clone() };
                errors.extend(summary.problems.iter().map(shifted));
                extras.extend(&summary.extras);
                if summary.function.is_some() || !summary.places.declarations.is_empty() {
                    map.items.push((first, summary.places.clone()));
                }
            }
            if let (Some(token), Some(function)) =
                (item.function, body.and_then(|it| it.function.clone()))
            {
                map.functions.push((function.name, map.items.len() - 1));
                map.by_name.insert(function.name, map.items.len() - 1);
                lowered.functions.push((
                    self.signature(token, head, weak_names.contains(&function.name)),
                    function,
                ));
            }
            for (linking, variable) in &head.declared {
                let name = linking.symbol.name;
                if variable.is_some() && self.needed.contains(&name) && seen.insert(name) {
                    globals.extend(self.variable(name, weak_names.contains(&name)));
                }
            }
        }
        self.errors.extend(errors);
        globals.extend(extras.into_iter().filter(|it| seen.insert(it.name)).cloned());
        let is_defined = |name| {
            let mut variables = self.declarations(name).filter_map(|(_, it)| it.as_ref());
            map.by_name.contains_key(&name) || variables.any(|it| it.linkage != Linkage::Declared)
        };
        for (linking, _) in self.heads.iter().flatten().flat_map(|head| &head.declared) {
            let name = linking.symbol.name;
            if linking.alias.or(linking.asm_name).is_some() && self.needed.contains(&name) {
                lowered.aliases.extend(self.aliases(linking, is_defined(name)));
            }
        }
        for &(name, target) in weak {
            let alias = |target| Alias { name: self.symbol(name), target: self.symbol(target) };
            lowered.aliases.extend(target.map(alias));
        }
        lowered.aliases.extend(self.versioned_aliases());
        lowered.aliases.dedup();
        // An alias has no storage of its own.
        let aliased: FxHashSet<_> = lowered.aliases.iter().map(|alias| alias.name.name).collect();
        globals.retain(|it| !(it.linkage == Linkage::Static && aliased.contains(&it.name)));
        lowered.globals = Arc::new(globals);
    }
}
