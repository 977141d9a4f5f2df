//! Code that does nothing, but makes racelens analyse a small program as it would a larger one.

/// Many instructions, through a pointer with many targets.
const BULK: &str = "
#define X8(code) code code code code code code code code
__attribute__((constructor)) static void bulk(void) {
    void *self = &self, **p = self;
    X8(X8({ static void *cell; if (self) p = &cell; }))
    X8(X8(X8(X8(p = *p;))))
}
";
const RECURSIVE_FUNCTIONS: usize = 450;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Size {
    #[default]
    Small,
    Large,
    /// Deadlocks are not checked at this size, since only some locks take part in them.
    Tangled,
}

impl Size {
    /// The program with its lines where they were.
    pub fn pad(self, source: &str) -> String {
        let padding = match self {
            Self::Small => String::new(),
            Self::Large => BULK.to_owned(),
            Self::Tangled => {
                let knot = |n| {
                    format!(
                        "static void knot{}(int n) {{ if (n) knot{n}(n - 1); }}\n",
                        (n + 1) % RECURSIVE_FUNCTIONS
                    )
                };
                let knots: String = (0..RECURSIVE_FUNCTIONS).map(knot).collect();
                let start = "__attribute__((constructor)) static void tangle(void) { knot0(1); }";
                format!("\nstatic void knot0(int n);\n{knots}{start}\n")
            }
        };
        source.to_owned() + &padding
    }
}
