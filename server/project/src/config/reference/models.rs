//! The manual's tables of the keys of a model.

use super::Row;

pub const ACTIONS: &[Row] = &[
    ("locks = 1", "Takes the lock that this argument points to."),
    ("read-locks = 1", "Takes it for reading, shared with other readers."),
    ("try-locks = 1", "Tries to take it, and holds it exactly when the result is 0."),
    ("try-read-locks = 1", "The same for reading."),
    ("unlocks = 1", "Releases it."),
    ("makes-lock = 1", "Initialises it."),
    ("destroys-lock = 1", "Destroys it."),
    ("waits-with = 2", "Waits on a condition, and releases this lock meanwhile."),
    ("makes-semaphore = { object = 1, count = 2 }", "Initialises a semaphore."),
    ("takes = 1", "Waits for this semaphore."),
    ("try-takes = 1", "Tries to, and has taken it exactly when the result is 0."),
    ("posts = 1", "Posts it."),
    ("makes-barrier = { object = 1, count = 2 }", "Initialises a barrier."),
    ("waits-at = 1", "Waits at this barrier."),
    ("once = { control = 1, routine = 2 }", "Runs `routine` as `pthread_once` does."),
    (
        "starts-thread = { routine = 2, argument = 3, handle = 1 }",
        "Runs `routine` on `argument` in a new thread, and stores the thread through `handle`, or \
         returns it if that is `\"result\"`. Only `routine` is required.",
    ),
    (
        "joins = 1",
        "Waits for the end of the thread whose handle is this argument, or with `\"*1\"` is what it \
         points to. It may return the thread's result.",
    ),
    ("ends-thread = 1", "Ends the calling thread with this result."),
    ("exits = true", "Ends the process, after its exit handlers."),
    ("throws = true", "Never returns, but jumps back to a function with `runs-group`."),
    ("makes-loop = true", "Makes the event loop that it returns."),
    ("binds = { event = 2, loop = 1 }", "Ties an event to a loop."),
    ("runs-loop = 1", "Runs the callbacks of this loop, in the caller."),
    ("runs-any-loop = true", "Runs those of any loop."),
    (r#"runs-group = "parser""#, "Runs the callbacks of this group, in the caller."),
];

pub const DETAILS: &[Row] = &[
    ("calls-back = { routine = 2, arguments = [3] }", "Runs or registers [callbacks](#callbacks)."),
    ("reads = [2]", "Reads these [places](#places)."),
    (r#"writes = [1, "2[3]"]"#, "Writes them, and may read them."),
    (
        r#"uses = "*1""#,
        "Uses objects that lock themselves. That races only with what overwrites or frees them.",
    ),
    ("frees = 1", "Frees what these arguments point to."),
    ("prints = 2", "This argument is a format as for `printf`, and the values follow it."),
    ("prints-list = 2", "The same, but a `va_list` follows it."),
    ("allocates = true", "Returns null or a new object."),
    (
        r#"returns = "inside 1""#,
        "Returns this [value](#values). Without it, a pointer is `\"unknown\"`.",
    ),
    (
        r#"stores = { through = 2, field = "owner", value = 1 }"#,
        "Stores a value through an argument or the `\"result\"`, in any field if none is named. \
         List the access under `writes` too.",
    ),
    ("copies = { to = 1, from = 2 }", "Copies the pointers in one object to another."),
    (
        r#"keeps = { argument = 2, in = "user data", with = 1 }"#,
        "Puts an argument or the `\"result\"` in a [store](#stores).",
    ),
    (r#"keeps-results = "user data""#, "Puts what its callbacks return in a store."),
    (
        r#"sends = { argument = 2, in = "queue" }"#,
        "Puts the pointers in a buffer in a store, or with no `in` sends them as `write` does. \
         `lends = true` does not share them. `behind = { field = \"buffer\", offset = 8, stride = \
         16 }` means the buffers that an array of records points to.",
    ),
    (r#"receives = { argument = 2, in = "queue" }"#, "Fills a buffer with such pointers."),
    ("recursive = true", "The thread that holds the lock may take it again."),
    (
        "fails-with = [16, 110]",
        "The only results of a failure. With `fails-with = 0`, any other result is a success.",
    ),
    ("may-throw = true", "May return, or leave as with `throws`."),
    (
        r#"locked-by = "use_threads""#,
        "In a program that calls this function, its writes through argument 1 count as `uses`.",
    ),
    (
        "cases = [{ argument = 2, is = [0, 1], then = { reads = 1 } }]",
        "Where an argument is one of these constants, `then` replaces the accesses, the moves of \
         pointers and the callbacks. The model itself must cover every case. A null pointer is 0.",
    ),
    (r#"also = "os_peek os_poll""#, "More functions with this model."),
    ("no-effect = true", "Touches none of the program's memory, and does not synchronise."),
];

pub const CALLBACK: &[Row] = &[
    (
        r#"routine = [2, "*3"]"#,
        "An argument; `\"*3\"` for any function in the records that it points to; `\"3->open\"` for \
         one field; `\"variable NAME\"`; or `\"kept STORE\"`.",
    ),
    (
        r#"arguments = ["number", 4]"#,
        "What it is given: an argument, `\"result\"`, `\"holding STORE\"` for private memory with \
         those pointers in it, or the value `\"number\"`, `\"private\"`, `\"unknown\"`, \
         `\"inside 1\"` or `\"kept STORE\"`.",
    ),
    (
        r#"when = "anytime""#,
        "`\"now\"`, in the caller; `\"anytime\"`, in several threads at once; as a `\"signal\"` \
         handler; at `\"exit\"`; at `\"thread-exit\"`; or in `\"any-loop\"`.",
    ),
    (r#"group = "parser""#, "In the threads that call a function with this `runs-group`."),
    ("with = 1", "Only a thread that has this handle can run the group with these arguments."),
    ("loop = 1", "In the threads that run this loop."),
    ("event = 1", "In those that run the loop which is bound to, or stored in, this object."),
];

pub const TERMS: &str = r#"### Places

| Place | Memory |
| --- | --- |
| `1` | The array or string that argument 1 points into, or else the whole object. |
| `"*1"` | One object of the type that it points to. |
| `"1[2]"`, `"1[2*3]"` | As many bytes as argument 2 says, or the product of two arguments. |
| `"2..."` | As `2`, for it and every later argument. |
| `"1->next_in"` | The array that this field points into. |
| `"*1->loop"` | The start of the object that this field points to. |
| `"**1"` | All that the pointers in it lead to. |
| `"kept STORE"` | What the pointers in a store point to. Under `uses`, a write that races only with the program's own accesses. |
| `"state NAME"` | Global state inside the library. `"state getenv"` is the environment. |

### Values

| Value | Meaning |
| --- | --- |
| `1`, `"inside 1"` | Argument 1, or a pointer into the same array. |
| `"*1"`, `"1->data"` | A pointer that is stored in what it points to, or in one field of that. |
| `"new"`, `"new 1"`, `"zeroed 1"` | Null or a new object, of as many bytes as argument 1 says. |
| `"graph"` | New objects that point to each other, such as a list. |
| `"resized 1"` | A new object with the contents of argument 1, as from `realloc`. |
| `"private"` | Memory of the library that never races. |
| `"state"` | A pointer into the first state that the function accesses. |
| `"kept STORE"` | Anything that is in the store. |
| `"unknown"` | What a library's function with no model might return. |
| `"number"`, `"zero"` | No pointer; or always 0. |

### Stores

A store is a name for pointers that a library keeps and gives back. Each thread has its own of the
store `thread`. What goes into any other is shared between all threads, unless `with` names a
handle: then it is shared only if that handle is. `with` may name the kept argument itself, which
shares nothing.

```toml
[models]
parser_new = { allocates = true }
parser_set_data = { writes = 1, keeps = { argument = 2, in = "data", with = 1 } }
parser_on_tag = { writes = 1, calls-back = { routine = 2, arguments = ["kept data"], group = "parser" } }
parser_feed = { writes = 1, reads = "2[3]", runs-group = "parser" }
```
"#;
