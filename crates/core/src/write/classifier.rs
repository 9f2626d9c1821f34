//! Decides which class of blocks a file goes to: by the user's rules first, and then by the claims of the codecs.

use std::collections::HashMap;

use lzar_base::codec::{Builtin, Chain, Claim, Class, FileStart};
use lzar_base::{Error, Events, Result};

use super::plan::{Coding, WritePlan};
use super::read_back::Warnings;
use crate::read::entries::{Matcher, Selection};

/// Short files stay in the general block until their codec has claimed this much. A few would not pay for a block.
const WORTH_A_BLOCK: usize = 256 << 10;

/// Names the chain for the files that a pattern selects.
#[derive(Clone, Debug)]
pub struct CodecRule {
    pub pattern: Vec<u8>,
    /// `None` leaves the choice to the level, or to the default one beside a codec for all files, whatever later rules say.
    pub chain: Option<Chain>,
}

impl CodecRule {
    /// How a spec says `None`.
    pub const AUTO: &str = "auto";

    /// The `new` rules and then the `earlier` ones. One that replaces an earlier rule stays behind that rule's exceptions.
    pub fn merge(new: &[Self], mut earlier: &[Self]) -> Vec<Self> {
        let stays = |old: &&Self| new.iter().all(|rule| rule.pattern != old.pattern);
        let mut rules = Vec::new();
        for rule in new {
            let place = earlier.iter().position(|old| old.pattern == rule.pattern).unwrap_or(0);
            let (before, after) = earlier.split_at(place);
            rules.extend(before.iter().filter(stays).chain([rule]).cloned());
            earlier = after;
        }
        rules.extend(earlier.iter().filter(stays).cloned());
        rules
    }

    fn matcher(&self) -> Result<Matcher> {
        if self.pattern.starts_with(b"!") {
            return Err(Error::invalid(
                "a codec's pattern cannot start with '!'; put a rule with 'auto' first",
            ));
        }
        Selection::new().exclude(&self.pattern)?.matcher()
    }
}

pub struct Classifier {
    /// For each of the plan's rules: its matcher, and whether it has matched.
    rules: Vec<(Matcher, bool)>,
    claimed: HashMap<usize, usize>,
    warnings: Warnings,
}

impl Classifier {
    pub fn new(plan: &WritePlan, events: &Events) -> Result<Self> {
        let rules = plan.rules.iter().map(|rule| Ok((rule.matcher()?, false))).collect::<Result<_>>()?;
        Ok(Self { rules, claimed: HashMap::new(), warnings: Warnings::new(events.clone()) })
    }

    /// A file's class, and what its codec has noted. There is no claim if that class needs no hints.
    pub fn classify(&mut self, plan: &WritePlan, file: &FileStart<'_>) -> (Class, Option<Claim>) {
        let given =
            |class, chain: &Chain| (class, Some(chain.stages()[0].codec.claim(file).unwrap_or_default()));
        let mut first = None;
        for (at, (matcher, has_matched)) in self.rules.iter_mut().enumerate() {
            if (first.is_none() || !*has_matched) && matcher.excludes(file.path()) {
                (first, *has_matched) = (first.or(Some(at)), true);
            }
        }
        if let Some((at, chain)) = first.and_then(|at| Some((at, plan.rules[at].chain.as_ref()?))) {
            return given(Class::Given(at), chain);
        }
        let level = match &plan.coding {
            Coding::Given(chain) if first.is_none() => return given(Class::DEFAULT, chain),
            Coding::Given(_) => None,
            Coding::ByContent(level) => Some(*level),
        };
        let mut is_worth_a_block = |at| {
            let claimed: &mut usize = self.claimed.entry(at).or_default();
            *claimed = claimed.saturating_add(file.bytes().len());
            file.bytes().len() >= FileStart::LEN || *claimed >= WORTH_A_BLOCK
        };
        let registry = &plan.registry;
        let (builtin, claim) = match registry.claim(file).filter(|(at, ..)| is_worth_a_block(*at)) {
            Some((at, _, claim)) => (Builtin::Claimed(at), Some(claim)),
            None => (
                Builtin::General(level.map_or(0, |level| registry.chooser.classify(level, file.bytes()))),
                None,
            ),
        };
        // A program's own codec gets every file that it claims.
        let plugin = registry.plugins_claim(file, plan.embed, |name, error| {
            self.warnings.passed_over(name, &format!("its claim fails: {error}"))
        });
        let plugin = plugin.filter(|(at, it, _)| {
            registry.module(it.name(), it.version()).is_none() || is_worth_a_block(*at)
        });
        match (plugin, first) {
            (Some((at, _, own)), _) => (Class::Contested(at, builtin), Some(own.against(claim))),
            // Beside a codec for all files, the general class is taken. So the rule's own class stands for it.
            (None, Some(rule)) if level.is_none() && claim.is_none() => (Class::Given(rule), None),
            (None, _) => (builtin.into(), claim),
        }
    }

    /// The patterns that have selected no file with content.
    pub fn idle<'p>(&self, plan: &'p WritePlan) -> impl Iterator<Item = &'p [u8]> {
        let rules = plan.rules.iter().zip(&self.rules).filter(|(_, (_, has_matched))| !has_matched);
        rules
            .map(|(rule, _)| &rule.pattern[..])
            .filter(|pattern| plan.new_patterns.iter().any(|new| new == pattern))
    }
}
