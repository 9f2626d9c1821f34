//! Declared parameters, and their values parsed from `key=value,...`.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::CodecInfo;
use crate::text::{format_size, parse_size, suggest};
use crate::{Error, Result};

/// One parameter of a codec. Parsing, range checks, help and block headers all follow from it.
#[derive(Clone, Debug)]
pub struct Param {
    name: String,
    help: String,
    default: String,
    domain: Domain,
    most_values: usize,
    tuning: bool,
}

#[derive(Clone, Debug)]
enum Domain {
    Int(RangeInclusive<i64>),
    Size(RangeInclusive<i64>),
    Choice(Vec<String>),
}

impl Param {
    /// A whole number. `default` is written as a user would type it.
    pub fn int(name: &str, range: RangeInclusive<i64>, default: &str, help: &str) -> Self {
        Self::new(name, Domain::Int(range), default, help)
    }

    /// A number of bytes, which may be typed like `64K`.
    pub fn size(name: &str, range: RangeInclusive<i64>, default: &str, help: &str) -> Self {
        Self::new(name, Domain::Size(range), default, help)
    }

    /// One of a list of words.
    pub fn choice(name: &str, choices: &[&str], default: &str, help: &str) -> Self {
        Self::new(name, Domain::Choice(choices.iter().map(|&c| c.to_owned()).collect()), default, help)
    }

    fn new(name: &str, domain: Domain, default: &str, help: &str) -> Self {
        let (name, default, help) = (name.to_owned(), default.to_owned(), help.to_owned());
        Self { name, help, default, domain, most_values: 1, tuning: false }
    }

    /// Marks the parameter as one that only tunes the encoder: decoding never depends on it.
    #[must_use]
    pub fn tuning(mut self) -> Self {
        self.tuning = true;
        self
    }

    /// Lets the parameter take up to `most` values, separated by `/`.
    pub(crate) fn list(mut self, most: usize) -> Self {
        self.most_values = most;
        self
    }

    /// The key in a spec.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// One line on what it does.
    pub fn help(&self) -> &str {
        &self.help
    }

    /// The value that applies when a spec gives none.
    pub fn default_value(&self) -> &str {
        &self.default
    }

    /// The values it takes, for people: `1..22` or `freeze|reset`.
    pub fn range(&self) -> String {
        let one = match &self.domain {
            Domain::Choice(choices) => choices.join("|"),
            Domain::Int(r) | Domain::Size(r) => format!("{}..{}", self.show(*r.start()), self.show(*r.end())),
        };
        match self.most_values {
            1 => one,
            most => format!("{one} (up to {most}, separated by /)"),
        }
    }

    /// Whether it only tunes the encoder.
    pub fn is_tuning(&self) -> bool {
        self.tuning
    }

    /// The values as numbers; a choice counts from 0.
    pub(crate) fn bounds(&self) -> RangeInclusive<i64> {
        match &self.domain {
            Domain::Int(range) | Domain::Size(range) => range.clone(),
            Domain::Choice(choices) => 0..=choices.len() as i64 - 1,
        }
    }

    pub(crate) fn most_values(&self) -> usize {
        self.most_values
    }

    /// One value within [`Self::bounds`], as a user would type it.
    pub(crate) fn show(&self, value: i64) -> String {
        match &self.domain {
            Domain::Size(_) => format_size(value as u64),
            _ => self.store(value),
        }
    }

    /// One value as an archive holds it: a word or a plain decimal.
    fn store(&self, value: i64) -> String {
        match &self.domain {
            Domain::Choice(choices) => choices[value as usize].clone(),
            _ => value.to_string(),
        }
    }

    /// Refuses a declaration that a spec could not express.
    pub(super) fn check_declaration(&self) -> Result<()> {
        let words = match &self.domain {
            Domain::Choice(choices) => &choices[..],
            _ => &[],
        };
        if let Some(word) = words.iter().chain([&self.name]).find(|word| !is_word(word)) {
            return Err(Error::invalid(format!("'{word}' is not 1 to 32 of a-z, 0-9, _ and -")));
        }
        if let Some((_, word)) = words.iter().enumerate().find(|(i, word)| words[..*i].contains(word)) {
            return Err(Error::invalid(format!("'{}' offers '{word}' twice", self.name)));
        }
        if matches!(&self.domain, Domain::Size(range) if *range.start() < 0) {
            return Err(Error::invalid(format!("the size '{}' may be negative", self.name)));
        }
        self.parse(&self.default).map(drop).map_err(|error| error.context("bad default"))
    }

    fn parse(&self, text: &str) -> Result<Vec<i64>> {
        let wrong = |hint: String| {
            Error::invalid(format!("{}={text} is not valid: {0} takes {}{hint}", self.name, self.range()))
        };
        if text.split('/').count() > self.most_values {
            return Err(wrong(String::new()));
        }
        let one = |text: &str| match &self.domain {
            Domain::Choice(choices) => (choices.iter().position(|c| c == text).map(|i| i as i64))
                .ok_or_else(|| wrong(suggest(text, choices.iter().map(String::as_str)))),
            Domain::Int(range) | Domain::Size(range) => {
                let value = match self.domain {
                    Domain::Int(_) => text.parse().ok(),
                    _ => parse_size(text).ok().and_then(|size| i64::try_from(size).ok()),
                };
                value.filter(|value| range.contains(value)).ok_or_else(|| wrong(String::new()))
            }
        };
        text.split('/').map(|text| one(text.trim())).collect()
    }
}

pub(super) fn is_word(text: &str) -> bool {
    (1..=32).contains(&text.len())
        && text.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'))
}

/// A value, already checked, for each parameter that a codec declared.
#[derive(Clone, Debug)]
pub struct Params {
    info: Arc<CodecInfo>,
    values: Vec<Vec<i64>>,
    given: Vec<bool>,
}

impl Params {
    /// The value of a number or a size.
    ///
    /// # Panics
    /// If the codec did not declare `name`.
    pub fn int(&self, name: &str) -> i64 {
        self.ints(name)[0]
    }

    /// The word chosen.
    ///
    /// # Panics
    /// If the codec did not declare `name` as a choice.
    pub fn choice(&self, name: &str) -> &str {
        match &self.info.params[self.position(name)].domain {
            Domain::Choice(choices) => &choices[self.int(name) as usize],
            _ => panic!("parameter {name} is not a choice"),
        }
    }

    /// Every value of a list, at least one; a choice counts from 0.
    pub(crate) fn ints(&self, name: &str) -> &[i64] {
        &self.values[self.position(name)]
    }

    /// Whether a parameter has its default value, typed or not.
    pub(crate) fn is_default(&self, name: &str) -> bool {
        let param = &self.info.params[self.position(name)];
        param.parse(&param.default).is_ok_and(|default| default == self.ints(name))
    }

    fn position(&self, name: &str) -> usize {
        let found = self.info.params.iter().position(|param| param.name == name);
        found.unwrap_or_else(|| panic!("codec {} declares no parameter {name}", self.info.name))
    }

    pub(crate) fn info(&self) -> &CodecInfo {
        &self.info
    }

    pub(super) fn parse(info: &Arc<CodecInfo>, text: &str) -> Result<Self> {
        let defaults = info.params.iter().map(|param| param.parse(&param.default));
        let (mut values, mut given) = (defaults.collect::<Result<Vec<_>>>()?, vec![false; info.params.len()]);
        for pair in text.split(',').filter(|_| !text.is_empty()) {
            let (key, value) = pair.split_once('=').map_or((pair, None), |(key, value)| (key, Some(value)));
            let key = key.trim();
            let Some(at) = info.params.iter().position(|param| param.name == key) else {
                let known: Vec<_> = info.params.iter().map(|p| format!("{}={}", p.name, p.range())).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                let hint = suggest(key, info.params.iter().map(Param::name));
                return Err(Error::invalid(format!("no parameter '{key}' (it takes {known}){hint}")));
            };
            let param = &info.params[at];
            let value = value
                .ok_or_else(|| Error::invalid(format!("'{key}' needs a value: {key}={}", param.range())))?;
            if std::mem::replace(&mut given[at], true) {
                return Err(Error::invalid(format!("'{key}' is given twice")));
            }
            values[at] = param.parse(value)?;
        }
        Ok(Self { info: info.clone(), values, given })
    }

    /// Parses what a block header holds: every bitstream parameter, and no other.
    pub(super) fn parse_stored(info: &Arc<CodecInfo>, text: &str) -> Result<Self> {
        let params = Self::parse(info, text)?;
        if params.stored(false) != text {
            return Err(Error::invalid(format!("expected them in the form '{}'", params.stored(false))));
        }
        Ok(params)
    }

    /// What a reader will have: the same, with the tuning parameters at their defaults.
    pub(crate) fn as_stored(&self) -> Result<Self> {
        Self::parse(&self.info, &self.stored(false))
    }

    /// The tuning or the bitstream parameters, defaults included, sorted by name, for a block header.
    pub(super) fn stored(&self, tuning: bool) -> String {
        let mut chosen: Vec<_> =
            (0..self.values.len()).filter(|&i| self.info.params[i].tuning == tuning).collect();
        chosen.sort_by_key(|&i| &self.info.params[i].name);
        self.join(chosen, Param::store)
    }

    /// The parameters that the spec gave.
    pub(super) fn typed(&self) -> String {
        self.join((0..self.values.len()).filter(|&i| self.given[i]).collect(), Param::show)
    }

    fn join(&self, chosen: Vec<usize>, show: fn(&Param, i64) -> String) -> String {
        let pair = |i: usize| {
            let param = &self.info.params[i];
            let values: Vec<_> = self.values[i].iter().map(|&value| show(param, value)).collect();
            format!("{}={}", param.name, values.join("/"))
        };
        chosen.into_iter().map(pair).collect::<Vec<_>>().join(",")
    }
}
