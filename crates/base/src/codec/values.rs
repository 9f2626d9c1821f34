//! The values of a codec's parameters, parsed from a spec or a block header.

use std::sync::Arc;

use super::CodecInfo;
use super::param::{Domain, Param};
use crate::text::suggest;
use crate::{Error, Result};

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
    #[doc(hidden)]
    pub fn ints(&self, name: &str) -> &[i64] {
        &self.values[self.position(name)]
    }

    /// Whether a parameter has its default value, typed or not.
    #[doc(hidden)]
    pub fn is_default(&self, name: &str) -> bool {
        let param = &self.info.params[self.position(name)];
        param.parse(&param.default).is_ok_and(|default| default == self.ints(name))
    }

    fn position(&self, name: &str) -> usize {
        let found = self.info.params.iter().position(|param| param.name == name);
        found.unwrap_or_else(|| panic!("codec {} declares no parameter {name}", self.info.name))
    }

    #[doc(hidden)]
    pub fn info(&self) -> &CodecInfo {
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
                let is_a_level =
                    key.parse::<i64>().is_ok() && info.params.iter().any(|param| param.name == "level");
                let hint = match is_a_level {
                    true => format!("; did you mean '{}:level={key}'?", info.name),
                    false => suggest(key, info.params.iter().map(Param::name)),
                };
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
    #[doc(hidden)]
    pub fn as_stored(&self) -> Result<Self> {
        Self::parse(&self.info, &self.stored(false))
    }

    /// For a block header, sorted by name: every bitstream parameter, or the tuning ones that are not at their defaults.
    pub(super) fn stored(&self, tuning: bool) -> String {
        let mut chosen: Vec<_> =
            (0..self.values.len()).filter(|&i| self.info.params[i].tuning == tuning).collect();
        chosen.retain(|&i| !tuning || !self.is_default(&self.info.params[i].name));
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
