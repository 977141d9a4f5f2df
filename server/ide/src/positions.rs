//! The way between the IR's nodes and places in the user's files.

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use racelens_analysis::{Analysis, FunctionRef, Note, Piece, Site, Text, Variable};
use racelens_ir::{Function, Linkage, Name, Op, Operand, Record};
use racelens_lower::{DeclarationKind, FunctionMap};
use racelens_syntax::{FileId, SourceDatabase, Span, file_path, file_text};
use rustc_hash::FxHashMap;

use crate::database::UnitView;
use crate::{Place, Remark, Source};

/// The latest revision of each file, so that line tables and trees are reused.
#[derive(Default)]
pub struct SourceCache(Mutex<FxHashMap<FileId, Cached>>);

struct Cached {
    stored: Option<Arc<racelens_syntax::Source>>,
    source: Arc<Source>,
}

impl SourceCache {
    fn current(&self, db: &dyn SourceDatabase, file: FileId) -> Arc<Source> {
        let stored = file_text(db, file);
        let text = || Arc::from(stored.map_or("", |it| it.as_str()));
        let mut cache = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let source = match cache.get(&file) {
            Some(known) if known.stored.as_ref().map(Arc::as_ptr) == stored.map(Arc::as_ptr) => {
                return known.source.clone();
            }
            Some(earlier) => Arc::new(earlier.source.revised(text())),
            None => Arc::new(Source::new(file_path(db, file).to_path_buf(), text())),
        };
        cache.insert(file, Cached { stored: stored.cloned(), source: source.clone() });
        source
    }
}

/// A variable or a field, at its declaration.
pub struct Declared {
    pub name: Name,
    pub range: Range<usize>,
    pub what: Declares,
}

#[derive(PartialEq, Eq)]
pub enum Declares {
    Variable(Variable),
    /// The name of the record, if it has one.
    FieldOf(Option<Name>),
}

pub struct Positions {
    /// In the order of the analysed modules.
    units: Vec<Arc<UnitView>>,
    sources: FxHashMap<FileId, Arc<Source>>,
}

impl Positions {
    pub fn new(db: &dyn SourceDatabase, units: Vec<Arc<UnitView>>, cache: &SourceCache) -> Self {
        let mut sources = FxHashMap::default();
        for unit in &units {
            let troubled = unit.map.problems().iter().map(|problem| problem.span.file);
            for file in unit.files.iter().copied().chain(troubled) {
                sources.entry(file).or_insert_with(|| cache.current(db, file));
            }
        }
        Self { units, sources }
    }

    /// Every file that was read, in no fixed order.
    pub fn sources(&self) -> impl Iterator<Item = (FileId, &Arc<Source>)> {
        self.sources.iter().map(|(&file, source)| (file, source))
    }

    pub fn main_files(&self) -> impl Iterator<Item = &Path> {
        self.units
            .iter()
            .filter_map(|unit| unit.files.first())
            .map(|file| self.sources[file].path())
    }

    pub fn file(&self, path: &Path) -> Option<(FileId, &Arc<Source>)> {
        self.sources().find(|(_, source)| source.path().as_os_str() == path.as_os_str())
    }

    /// A span that leads to no file, such as one in a predefined macro, sits at the unit's start.
    fn resolve(&self, module: u32, span: Option<Span>) -> Place {
        match span.and_then(|span| Some((self.sources.get(&span.file)?, span))) {
            Some((source, span)) => Place::new(source.clone(), bytes(span)),
            None => Place::new(self.sources[&self.unit(module).files[0]].clone(), 0..0),
        }
    }

    fn unit(&self, module: u32) -> &UnitView {
        &self.units[module as usize]
    }

    pub fn map(&self, function: FunctionRef) -> Option<FunctionMap<'_>> {
        self.unit(function.module).map.function(function.name)
    }

    pub fn place(&self, site: Site) -> Place {
        let span = self.map(site.function).map(|it| it.span(site.node).unwrap_or(it.name_span()));
        self.resolve(site.function.module, span)
    }

    pub fn name_of(&self, function: FunctionRef) -> Place {
        self.resolve(function.module, self.map(function).map(FunctionMap::name_span))
    }

    /// The same, or the start of the unit's main file for a variable or a function of a header.
    pub fn in_main_file(&self, function: FunctionRef) -> Place {
        let main_file = self.unit(function.module).files.first();
        let name = self.map(function).map(FunctionMap::name_span);
        self.resolve(function.module, name.filter(|span| Some(&span.file) == main_file))
    }

    pub fn body(&self, function: FunctionRef) -> Option<&Function> {
        self.unit(function.module).functions.get(&function.name).map(|(_, body)| &**body)
    }

    pub fn op(&self, site: Site) -> Option<&Op> {
        self.body(site.function)?.nodes.get(site.node.0 as usize)
    }

    pub fn is_load(&self, site: Site) -> bool {
        matches!(self.op(site), Some(Op::Load { .. }))
    }

    pub fn in_system_header(&self, function: FunctionRef) -> bool {
        let found = self.unit(function.module).functions.get(&function.name);
        found.is_some_and(|(signature, _)| signature.in_system_header)
    }

    fn units_reading(&self, file: FileId) -> impl Iterator<Item = (u32, &UnitView)> {
        (0..)
            .zip(&self.units)
            .filter(move |(_, it)| it.files.contains(&file))
            .map(|(n, it)| (n, &**it))
    }

    /// The modules that can have a place in a file, in order.
    pub fn modules_reading(&self, file: FileId) -> Vec<u32> {
        self.units_reading(file).map(|(module, _)| module).collect()
    }

    /// The functions whose bodies are in a file, once for each unit that has them.
    pub fn functions_in(
        &self,
        file: FileId,
    ) -> impl Iterator<Item = (FunctionRef, FunctionMap<'_>)> {
        self.units_reading(file).flat_map(move |(module, unit)| {
            let here = unit.map.functions().filter(move |it| it.extent().file == file);
            here.map(move |map| (FunctionRef { module, name: map.name }, map))
        })
    }

    /// What is declared in a file, once for each unit that reads it.
    pub fn declared_in(&self, file: FileId) -> Vec<Declared> {
        let declared = self.units_reading(file).flat_map(|(module, unit)| {
            let here = unit.map.declarations().filter(move |it| it.span.file == file);
            here.map(move |it| {
                let name = it.name;
                let what = match it.kind {
                    DeclarationKind::Global => Declares::Variable(self.global(module, name)),
                    DeclarationKind::Local { function, .. }
                    | DeclarationKind::Static { function, .. } => {
                        let function = FunctionRef { module, name: function };
                        Declares::Variable(Variable::InFunction { function, name })
                    }
                    DeclarationKind::Field { record } => Declares::FieldOf(record),
                };
                Declared { name, range: bytes(it.span), what }
            })
        });
        declared.collect()
    }

    /// The variable that a name with file scope means in a unit.
    pub fn global(&self, module: u32, name: Name) -> Variable {
        let mut globals = self.unit(module).globals.iter();
        let is_static = globals.any(|it| it.name == name && it.linkage == Linkage::Static);
        Variable::Global { name, module: is_static.then_some(module) }
    }

    /// The places of a name's declarations that `is_wanted`, given their module.
    fn declarations(
        &self,
        name: Name,
        is_wanted: impl Fn(u32, DeclarationKind) -> bool,
    ) -> Vec<Place> {
        let all = (0..)
            .zip(&self.units)
            .flat_map(|(module, unit)| unit.map.declarations().map(move |it| (module, it)));
        let wanted = all.filter(|(module, it)| it.name == name && is_wanted(*module, it.kind));
        crate::outcome::sorted(
            wanted.map(|(module, it)| self.resolve(module, Some(it.span))).collect(),
        )
    }

    pub fn variable_declarations(&self, variable: &Variable) -> (Name, Vec<Place>) {
        let (&Variable::Global { name, .. } | &Variable::InFunction { name, .. }) = variable;
        (
            name,
            self.declarations(name, |module, kind| match kind {
                DeclarationKind::Global => self.global(module, name) == *variable,
                DeclarationKind::Local { function, .. }
                | DeclarationKind::Static { function, .. } => {
                    Variable::InFunction { function: FunctionRef { module, name: function }, name }
                        == *variable
                }
                DeclarationKind::Field { .. } => false,
            }),
        )
    }

    /// `None` unless the access names a field.
    pub fn field_declarations(&self, access: Site) -> Option<(Name, Vec<Place>)> {
        let (Op::Load { address: Operand::Node(node), .. }
        | Op::Store { address: Operand::Node(node), .. }) = *self.op(access)?
        else {
            return None;
        };
        let Op::Member { record, field, .. } = self.op(Site { node, ..access })? else {
            return None;
        };
        let record = record.as_record()?;
        let (name, wanted) =
            (record.fields[*field as usize].name?, DeclarationKind::Field { record: record.name });
        Some((
            name,
            self.declarations(name, |module, kind| {
                module == access.function.module && kind == wanted
            }),
        ))
    }

    /// The files that have a function of the user's.
    pub fn user_sources(&self) -> impl Iterator<Item = &Arc<Source>> {
        let functions = self.units.iter().flat_map(|unit| {
            unit.map
                .functions()
                .filter(|it| unit.functions.get(&it.name).is_some_and(|it| !it.0.in_system_header))
        });
        let files: rustc_hash::FxHashSet<_> = functions.map(|it| it.extent().file).collect();
        files.into_iter().filter_map(|file| self.sources.get(&file))
    }

    /// The accesses to a field that is declared in this file. The IR knows a record by its name
    /// alone, so a unit counts only if this is its one field that answers to both names.
    pub fn field_accesses(
        &self,
        analysis: &Analysis,
        file: FileId,
        name: Name,
        record: Option<Name>,
    ) -> Vec<Site> {
        let kind = DeclarationKind::Field { record };
        let is_unambiguous = |unit: &UnitView| {
            let mut alike = unit.map.declarations().filter(|it| it.name == name && it.kind == kind);
            alike.next().is_some_and(|it| it.span.file == file && alike.all(|same| same == it))
        };
        let units = self.units_reading(file).filter(|(_, unit)| is_unambiguous(unit));
        let modules: Vec<_> = units.map(|(module, _)| module).collect();
        let mut sites = analysis.accesses_to(name, Some(record.unwrap_or_default()));
        sites.retain(|&site| {
            let is_this_record =
                self.record_at(site).map_or(record.is_some(), |it| it.name == record);
            is_this_record && modules.contains(&site.function.module)
        });
        sites
    }

    /// The record whose field an access names, unless it goes through a pointer to the field.
    fn record_at(&self, access: Site) -> Option<&'static Record> {
        let (Op::Load { address, .. } | Op::Store { address, .. } | Op::Update { address, .. }) =
            self.op(access)?
        else {
            return None;
        };
        let mut address = *address;
        loop {
            let Operand::Node(node) = address else { return None };
            address = match self.op(Site { node, ..access })? {
                Op::Member { record, .. } => return record.as_record(),
                Op::Decay { base, .. } | Op::Step { base, .. } => *base,
                _ => return None,
            };
        }
    }

    /// What the front end could not read.
    pub fn problems(&self) -> impl Iterator<Item = Remark> {
        (0..).zip(&self.units).flat_map(move |(module, unit)| {
            unit.map.problems().iter().map(move |problem| Remark {
                place: self.resolve(module, Some(problem.span)),
                message: problem.message.clone(),
            })
        })
    }

    pub fn remark(&self, note: &Note) -> Remark {
        Remark { place: self.place(note.site), message: self.words(&note.text) }
    }

    pub fn words(&self, text: &Text) -> String {
        let mut words = String::new();
        for piece in &text.0 {
            match piece {
                Piece::Words(part) => words.push_str(part),
                Piece::Line(site) => _ = write!(words, "{}", self.place(*site).line()),
                Piece::FileAndLine(site) => words.push_str(&self.place(*site).file_and_line()),
            }
        }
        words
    }

    /// The same with each position replaced by the name of its function.
    pub fn words_without_lines(&self, text: &Text) -> String {
        let parts = text.0.iter().map(|piece| match piece {
            Piece::Words(part) => part.as_str(),
            Piece::Line(site) | Piece::FileAndLine(site) => site.function.name.as_str(),
        });
        parts.collect()
    }
}

pub fn bytes(span: Span) -> Range<usize> {
    span.start as usize..span.end as usize
}
