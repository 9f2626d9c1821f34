//! The shapes of code that take a compiler longest for their size.

/// For a size, the body of a decoder and the module's other fields.
pub type Shape = fn(usize) -> (String, String);

fn each(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(|at| text(at) + "\n").collect()
}

/// Locals from number 6 on, each with a value of its own; `middle`; and then a use of each.
fn with_live(count: usize, middle: &str) -> String {
    let set = each(count, |at| format!("(local.set {} (i32.load offset={at} (local.get $in)))", at + 6));
    let get = each(count, |at| format!("(i32.store offset={at} (local.get $out) (local.get {}))", at + 6));
    format!("(local {}) {set} {middle} {get}", "i32 ".repeat(count))
}

fn bump(at: usize) -> String {
    format!("(local.set {0} (i32.add (local.get {0}) (i32.load (local.get {0}))))", at + 6)
}

fn repeated(text: &str, count: usize) -> (String, String) {
    let fields =
        "(table 9 funcref) (elem $e func $f) (data $d \"x\") (func $f) (global $g (mut f64) (f64.const 0))";
    (format!("{text}\n").repeat(count), fields.into())
}

const BRANCH: &str = "(if (i32.load (local.get $in)) (then (i32.store (local.get $out) (local.get $in))))\n";

/// Each with a size that is over the limit.
pub const SHAPES: [(&str, usize, Shape); 25] = [
    ("sums", 250_000, |n| {
        (
            with_live(
                1,
                &"(local.set 6 (i32.mul (i32.add (local.get 6) (local.get $in)) (local.get 6)))".repeat(n),
            ),
            "".into(),
        )
    }),
    ("foldable sums", 450_000, |n| {
        (
            format!(
                "local.get $out local.get $in {} i32.store",
                each(n, |at| format!(
                    "i32.const {} i32.{}",
                    at % 60,
                    ["add", "xor", "shl", "or", "rotl", "and"][at % 6]
                ))
            ),
            "".into(),
        )
    }),
    ("loads", 560_000, |n| (format!("local.get $in {} drop", "i32.load ".repeat(n)), "".into())),
    ("divisions", 65_000, |n| {
        (
            format!(
                "local.get $out local.get $in {} i32.store",
                "local.get $in i32.div_s i32.const 7 i32.rem_s ".repeat(n)
            ),
            "".into(),
        )
    }),
    ("conversions", 45_000, |n| {
        (
            format!(
                "local.get $in i64.load {} drop",
                "f64.convert_i64_u f64.sqrt i64.trunc_f64_u ".repeat(n)
            ),
            "".into(),
        )
    }),
    ("vectors", 45_000, |n| {
        (
            format!(
                "local.get $out local.get $in v128.load {} v128.store",
                "i32x4.trunc_sat_f32x4_u f32x4.convert_i32x4_u i8x16.popcnt ".repeat(n)
            ),
            "".into(),
        )
    }),
    ("branches", 80_000, |n| repeated(BRANCH, n)),
    ("loops", 32_000, |n| repeated("(loop (br_if 0 (i32.load (local.get $in))))", n)),
    ("calls", 110_000, |n| repeated("(call $f)", n)),
    ("indirect calls", 26_000, |n| repeated("(call_indirect (i32.load (local.get $in)))", n)),
    ("copies", 18_000, |n| {
        repeated("(memory.copy (local.get $in) (local.get $out) (i32.load (local.get $in)))", n)
    }),
    ("short copies", 18_000, |n| {
        repeated("(memory.copy (local.get $in) (i32.load (local.get $out)) (i32.const 127))", n)
    }),
    ("table copies", 5_500, |n| {
        repeated("(table.copy (local.get $in) (local.get $out) (i32.load (local.get $in)))", n)
    }),
    ("table fills", 5_500, |n| {
        repeated("(table.init $e (local.get $in) (local.get $out) (i32.load (local.get $in)))", n)
    }),
    ("nested blocks", 10_000, |n| {
        ("block local.get $in i32.load br_if 0 ".repeat(n) + &"end ".repeat(n), "".into())
    }),
    ("nested loops", 600, |n| {
        ("loop ".repeat(n) + &"local.get $in i32.load br_if 0 end ".repeat(n), "".into())
    }),
    ("a jump table", 12_000, |n| {
        (
            format!(
                "{} local.get $in br_table {} {}",
                "block ".repeat(n),
                each(n, |at| at.to_string()),
                "end local.get $in i32.load drop ".repeat(n)
            ),
            "".into(),
        )
    }),
    ("live operands", 2_500, |n| {
        (
            format!(
                "local.get $out {} {} i32.store",
                "local.get $in i32.load ".repeat(n + 1) + &BRANCH.repeat(n),
                "i32.add ".repeat(n)
            ),
            "".into(),
        )
    }),
    ("locals across branches", 2_500, |n| (with_live(n, &BRANCH.repeat(n)), "".into())),
    ("locals across loops", 1_700, |n| {
        (with_live(n, &"(loop (br_if 0 (i32.load (local.get $in))))".repeat(n)), "".into())
    }),
    ("merges", 1_800, |n| {
        (
            with_live(
                n,
                &format!(
                    "(block {})",
                    each(n, |at| format!("{} (br_if 0 (local.get {}))", bump(at), at + 6))
                ),
            ),
            "".into(),
        )
    }),
    ("merges in nested loops", 260, |n| {
        (
            with_live(
                n,
                &("loop ".repeat(n) + &each(n, bump) + &"local.get $in i32.load br_if 0 end ".repeat(n)),
            ),
            "".into(),
        )
    }),
    ("functions with many locals", 3_000, |n| {
        (
            each(n, |at| format!("(call $f{at})")),
            each(n, |at| format!("(func $f{at} (local {}))", "i64 ".repeat(5000))),
        )
    }),
    ("types", 3_000, |n| {
        (
            "".into(),
            each(n, |at| {
                format!("(type (func (param {})))", each(32, |bit| ["i32", "f64"][at >> bit & 1].into()))
            }),
        )
    }),
    ("elements", 170_000, |n| {
        ("".into(), format!("(table 1 funcref) (func $f) (elem func {})", "$f ".repeat(n)))
    }),
];
