//! A store in memory that lets one of several writers act at a time, and makes their calls fail.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use lzar::{Error, Result};
use lzar_store::{Creation, FolderListing, Object, Output, ReadAt, Store};

use crate::cli::support::dice::Dice;

const HOUR: i64 = 3_600_000;

type Objects = BTreeMap<String, (Arc<Vec<u8>>, i64)>;

pub struct World {
    pub dice: Dice,
    objects: Objects,
    /// The store's time, in milliseconds.
    pub clock: i64,
    /// The writers that have not ended, and the one whose turn it is.
    pub running: Vec<usize>,
    pub turn: usize,
    /// One call in so many passes the turn on, and one in so many goes wrong.
    pub odds: (usize, usize),
    killed: Vec<usize>,
    /// The uploads whose writers have given up on them. They may still arrive.
    late: Vec<(String, Vec<u8>)>,
    pub trace: Vec<String>,
}

pub struct Stage {
    world: Mutex<World>,
    turns: Condvar,
}

/// One writer's view. Unless that is running, its calls go through at once.
#[derive(Clone)]
pub struct Client(pub Arc<Stage>, pub usize);

#[derive(PartialEq)]
enum Luck {
    Good,
    /// The call has its effect, and the writer gets an error.
    Unanswered,
    /// The writer gets an error, and an upload has its effect later.
    Late,
    Refused,
}

impl World {
    fn store(&mut self, name: &str, bytes: Vec<u8>) {
        self.objects.insert(name.into(), (bytes.into(), self.clock));
    }

    fn pass_the_turn(&mut self) {
        self.turn = self.dice.pick(&self.running.clone()).unwrap_or(usize::MAX);
    }

    pub fn land_the_rest(&mut self) {
        std::mem::take(&mut self.late).into_iter().for_each(|(name, bytes)| self.store(&name, bytes));
    }
}

impl Stage {
    pub fn new(dice: Dice) -> Arc<Self> {
        let (objects, running, killed, late, trace) = Default::default();
        let world =
            World { dice, objects, clock: 1000 * HOUR, running, turn: 0, odds: (1, 1), killed, late, trace };
        Arc::new(Self { world: world.into(), turns: Condvar::new() })
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

fn failure() -> io::Error {
    io::Error::other("the simulated store has failed")
}

impl Client {
    /// Waits for its turn.
    pub fn wait<'a>(&'a self, world: MutexGuard<'a, World>) -> MutexGuard<'a, World> {
        self.0.turns.wait_while(world, |world| world.turn != self.1).unwrap()
    }

    pub fn leave(&self) {
        let mut world = self.0.world();
        world.running.retain(|&other| other != self.1);
        world.pass_the_turn();
        self.0.turns.notify_all();
    }

    /// Lets others act, and time pass or jump. Then it decides how this call goes. A `weight` makes all that likelier.
    fn step(&self, weight: usize) -> (MutexGuard<'_, World>, Luck) {
        let mut world = self.0.world();
        world.clock += 1;
        if !world.running.contains(&self.1) {
            return (world, Luck::Good);
        }
        if world.killed.contains(&self.1) {
            return (world, Luck::Refused);
        }
        let (switch, fault) = world.odds;
        if world.dice.below(switch) < weight {
            world.pass_the_turn();
            self.0.turns.notify_all();
            world = self.wait(world);
        }
        match world.dice.below(400) {
            0 => world.clock += 30 * HOUR,
            1 => world.clock -= 2 * HOUR,
            2..8 => world.land_the_rest(),
            _ => {}
        }
        if world.dice.below(fault) >= weight {
            return (world, Luck::Good);
        }
        if world.dice.below(2) == 0 {
            world.killed.push(self.1);
        }
        let luck = [Luck::Unanswered, Luck::Late, Luck::Refused].into_iter().nth(world.dice.below(3));
        (world, luck.unwrap())
    }

    fn change(&self, name: &str, bytes: Option<Vec<u8>>) -> Result<()> {
        let (mut world, luck) = self.step(20);
        let (verb, is_good) = (if bytes.is_some() { "put" } else { "remove" }, luck == Luck::Good);
        world.trace.push(format!("{} {verb} {name}{}", self.1, if is_good { "" } else { ", which fails" }));
        match (luck, bytes) {
            (Luck::Good | Luck::Unanswered, Some(bytes)) => world.store(name, bytes),
            (Luck::Good | Luck::Unanswered, None) => _ = world.objects.remove(name),
            (Luck::Late, Some(bytes)) => world.late.push((name.into(), bytes)),
            _ => {}
        }
        if is_good { Ok(()) } else { Err(failure().into()) }
    }

    fn look(&self, folder: &str) -> io::Result<Objects> {
        let (mut world, luck) = self.step(10);
        world.trace.push(format!("{} list {folder}", self.1));
        let inside = world
            .objects
            .iter()
            .filter_map(|(name, it)| Some((name.strip_prefix(folder)?.into(), it.clone())));
        if luck == Luck::Good { Ok(inside.collect()) } else { Err(failure()) }
    }
}

struct Opened(Client, String, u64);

impl ReadAt for Opened {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.0.step(1) {
            (world, Luck::Good) => {
                world.objects.get(&self.1).ok_or(io::ErrorKind::NotFound)?.0.read_at(buffer, offset)
            }
            _ => Err(failure()),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.2)
    }
}

impl Store for Client {
    fn local_path(&self) -> Option<&Path> {
        None
    }

    /// Nothing is read ahead, so all calls come from the writer's own thread.
    fn is_remote(&self) -> bool {
        false
    }

    fn lanes(&self) -> usize {
        1
    }

    fn parts(&self) -> Result<FolderListing> {
        Ok(FolderListing::default())
    }

    /// A listing takes time. What comes or goes meanwhile may be in it or not.
    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        let (start, end) = (self.look(folder)?, self.look(folder)?);
        let mut either =
            Vec::from_iter(start.iter().chain(end.iter().filter(|(name, _)| !start.contains_key(*name))));
        either.retain(|(name, _)| {
            (start.contains_key(*name) && end.contains_key(*name)) || self.0.world().dice.below(2) == 0
        });
        let object = |(name, (bytes, stored_at)): (&String, &(Arc<Vec<u8>>, i64))| Object {
            name: name.clone(),
            len: bytes.len() as u64,
            stored_at: *stored_at,
        };
        Ok(Some(either.into_iter().map(object).collect()))
    }

    fn exists(&self, name: &str) -> Result<bool> {
        Ok(self.look(name)?.contains_key(""))
    }

    fn front(&self, _: &str, _: u64) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
        Err(Error::invalid("a repository that can be listed needs no `front`"))
    }

    fn ranges(&self, name: &str, len: u64) -> Arc<dyn ReadAt> {
        Arc::new(Opened(self.clone(), name.into(), len))
    }

    fn create(&self, _: &str, _: &Creation) -> Result<Box<dyn Output>> {
        Err(Error::invalid("a remote repository needs no `create`"))
    }

    fn put(&self, name: &str, bytes: Vec<u8>, _: &Creation) -> Result<()> {
        self.change(name, Some(bytes))
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.change(name, None)
    }
}
