//! Users and groups, from numbers to names and back, each looked up once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use nix::unistd::{Group, User};

use crate::format::entry::Owner;
use crate::work::lock;

#[derive(Default)]
pub struct Names(Mutex<HashMap<(u32, u32), Arc<Owner>>>);

impl Names {
    pub fn of(&self, uid: u32, gid: u32) -> Arc<Owner> {
        let look_up = || {
            let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
            let group = Group::from_gid(gid.into()).ok().flatten().map(|group| group.name);
            let [user, group] = [user, group].map(|name| name.unwrap_or_default().into_bytes().into());
            Arc::new(Owner { uid, gid, user, group })
        };
        lock(&self.0).entry((uid, gid)).or_insert_with(look_up).clone()
    }
}

#[derive(Default)]
pub struct Numbers(Mutex<HashMap<Arc<Owner>, (u32, u32)>>);

impl Numbers {
    /// The numbers that the names have here, or else the stored ones.
    pub fn of(&self, owner: &Arc<Owner>) -> (u32, u32) {
        fn name(bytes: &[u8]) -> Option<&str> {
            str::from_utf8(bytes).ok().filter(|name| !name.is_empty())
        }
        *lock(&self.0).entry(owner.clone()).or_insert_with(|| {
            let user = name(&owner.user).and_then(|name| User::from_name(name).ok()?);
            let group = name(&owner.group).and_then(|name| Group::from_name(name).ok()?);
            (
                user.map_or(owner.uid, |user| user.uid.into()),
                group.map_or(owner.gid, |group| group.gid.into()),
            )
        })
    }
}
