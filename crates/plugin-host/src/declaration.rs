//! Parses the text in which a plugin declares its name, version and parameters.

use lzar_base::codec::{CodecInfo, Param};
use lzar_base::text::parse_size;
use lzar_base::{Error, Result};

pub(super) fn parse(text: &str) -> Result<CodecInfo> {
    let (mut name, mut version, mut summary, mut params) = (None, None, None, Vec::new());
    let lines = || text.lines().map(str::trim_ascii);
    for line in lines().filter(|line| !line.is_empty() && !line.starts_with('?')) {
        let (keyword, rest) = first_word(line);
        let once = |slot: &mut Option<_>| match slot.replace(rest) {
            Some(_) => Err(Error::invalid(format!("'{keyword}' is given twice"))),
            None => Ok(()),
        };
        let outcome = match keyword {
            "name" => once(&mut name),
            "version" => once(&mut version),
            "summary" => once(&mut summary),
            "param" => param(rest).map(|param| params.push(param)),
            "tuning" => param(rest).map(|param| params.push(param.tuning())),
            _ => Err(Error::invalid(format!("this version of lzar does not know '{keyword}'"))),
        };
        outcome.map_err(|error| error.context(format_args!("in its declaration, at '{line}'")))?;
    }
    let lacks = |what| Error::invalid(format!("its declaration needs a line like '{what}'"));
    let name = name.ok_or_else(|| lacks("name acme.squeeze"))?;
    let version = version.and_then(|text| text.parse().ok()).ok_or_else(|| lacks("version 1"))?;
    let info =
        params.into_iter().fold(CodecInfo::new(name, version, summary.unwrap_or("")), CodecInfo::param);
    Ok(if lines().any(|line| line == "?streams") { info.bundling() } else { info })
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    (word, rest.trim_ascii_start())
}

fn param(mut help: &str) -> Result<Param> {
    let [name, kind, range, default] = std::array::from_fn(|_| {
        let word;
        (word, help) = first_word(help);
        word
    });
    let ends = |number: fn(&str) -> Option<i64>| {
        let ends = range.split_once("..").and_then(|(low, high)| Some(number(low)?..=number(high)?));
        ends.ok_or_else(|| Error::invalid(format!("'{range}' is not a range like 1..9")))
    };
    match kind {
        _ if default.is_empty() => Err(Error::invalid("expected NAME TYPE RANGE DEFAULT HELP")),
        "int" => Ok(Param::int(name, ends(|text| text.parse().ok())?, default, help)),
        "size" => Ok(Param::size(name, ends(|text| parse_size(text).ok()?.try_into().ok())?, default, help)),
        "choice" => Ok(Param::choice(name, &range.split('|').collect::<Vec<_>>(), default, help)),
        _ => Err(Error::invalid(format!("the type '{kind}' is not int, size or choice"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_line() {
        let text = "name a.b\r\n\n?licence MIT\nversion  7\nsummary Two words\nparam n int -1..9 3 how  many\n\
                    param w size 1K..1M 4096\n\ttuning e choice low|high high effort";
        let info = parse(text).unwrap();
        assert_eq!((info.name(), info.version(), info.summary()), ("a.b", 7, "Two words"));
        let show = |p: &Param| [p.name(), &p.range(), p.default_value(), p.help()].join(";");
        let params: Vec<_> = info.params().iter().map(|p| (show(p), p.is_tuning())).collect();
        let expected =
            [("n;-1..9;3;how  many", false), ("w;1K..1M;4096;", false), ("e;low|high;high;effort", true)];
        assert_eq!(params, expected.map(|(text, tuning)| (text.to_owned(), tuning)));
    }

    #[test]
    fn a_bad_line_is_quoted() {
        for (text, end) in [
            ("version 1", "needs a line like 'name acme.squeeze'"),
            ("name a.b\nversion one", "needs a line like 'version 1'"),
            ("name a.b\nname a.c", "at 'name a.c': 'name' is given twice"),
            ("threads 4", "at 'threads 4': this version of lzar does not know 'threads'"),
            ("param n int 1..9", "expected NAME TYPE RANGE DEFAULT HELP"),
            ("param n int 1-9 3", "'1-9' is not a range like 1..9"),
            ("param n float 1..9 3", "the type 'float' is not int, size or choice"),
        ] {
            let message = parse(text).unwrap_err().to_string();
            assert!(message.ends_with(end), "{message}");
        }
    }
}
