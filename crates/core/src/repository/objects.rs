//! The objects at a location that ends in `/`: listing, reading, storing and removing them.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock};

use lzar_base::work::side_by_side;
use lzar_base::{Error, Location, Result, lock};
use lzar_crypto::Keys;
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_store::{Access, Cache, Creation, Object, ReadAt, Readers, Source, Store, part_name};

use super::listing;
use crate::options::Options;

/// It is shorter than any real part.
const CLOSED: &str = "This series has become a repository, which needs lzar 2.0 or later.\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed {
    pub object: ObjectName,
    pub len: u64,
    /// In milliseconds, by the store's clock.
    pub stored_at: i64,
}

impl Listed {
    pub fn name(&self) -> Name {
        self.object.name
    }
}

/// What a folder holds.
pub enum Holding {
    Repository,
    /// With the number and the length of each part.
    Series(Vec<(u32, u64)>),
    Nothing,
}

pub struct Objects {
    pub store: Arc<dyn Store>,
    pub location: Location,
    pub options: Options,
    cache: Option<Cache>,
    /// Who may read new objects, and who of them must be left out for what these hold.
    access: Mutex<Access>,
    pub readers: Readers,
    /// What a web server's listing has.
    published: OnceLock<Result<Vec<Listed>>>,
    /// The objects that were last listed or have been stored since.
    known: Mutex<BTreeMap<ObjectName, Listed>>,
}

impl Objects {
    pub fn new(location: &Location, options: &Options) -> Result<Self> {
        let store = options.store(location)?;
        let directory = options.cache.as_ref().filter(|_| store.is_remote() && !options.dry_run);
        Ok(Self {
            cache: directory.and_then(|directory| Cache::open(directory, &location.label())),
            readers: store.local_path().and_then(Readers::of_folder).unwrap_or_default(),
            store,
            location: location.clone(),
            options: options.clone(),
            access: Access::Private.into(),
            published: OnceLock::new(),
            known: Mutex::default(),
        })
    }

    pub fn look(&self) -> Result<Holding> {
        // A web server without a listing may have a series.
        let keys = match self.list(Section::Keys) {
            Ok(keys) if !keys.is_empty() => return Ok(Holding::Repository),
            Err(error) if self.published.get().is_none() => return Err(error),
            keys => keys,
        };
        let parts = self.parts()?;
        match keys {
            _ if !parts.is_empty() => Ok(Holding::Series(parts)),
            Err(error) if error.is_gone() => Ok(Holding::Nothing),
            _ if self.list(Section::States)?.is_empty() => Ok(Holding::Nothing),
            _ => Ok(Holding::Repository),
        }
    }

    /// The number and the length of each part of a series in the folder.
    pub fn parts(&self) -> Result<Vec<(u32, u64)>> {
        Ok(Some(self.store.parts()?.parts)
            .filter(|parts| *parts != [(1, CLOSED.len() as u64)])
            .unwrap_or_default())
    }

    /// Replaces the first part of a series that has been upgraded. Release 1.1 would otherwise start another one here.
    pub fn close_series(&self) -> Result<()> {
        self.put_file(&part_name(1), CLOSED.into())
    }

    /// Removes what killed writers have left half written, if it was stored `before` this time.
    pub fn remove_unfinished(&self, before: i64) -> Result<()> {
        let sections = [Section::States, Section::Content, Section::Metadata];
        for (folder, all) in sections.into_iter().map(|it| (it.folder(), self.store.unfinished(it.folder())))
        {
            let mut old = all?.into_iter().filter(|it| it.stored_at <= before);
            old.try_for_each(|it| self.store.remove(&format!("{folder}{}", it.name)))?;
        }
        Ok(())
    }

    /// Says which object a local error is about. A remote store does that itself.
    fn about(&self, name: &str, error: Error) -> Error {
        let path = self.store.local_path().filter(|_| error.path().is_none());
        path.map_or(error.clone(), |path| error.at(lzar_base::sys::bytes(&path.join(name))))
    }

    /// The objects in `keys/`, as they were last listed.
    pub fn keys(&self) -> Vec<Listed> {
        lock(&self.known).values().take_while(|it| it.object.section == Section::Keys).copied().collect()
    }

    /// Takes note of objects that have been listed elsewhere.
    pub fn learn(&self, listed: Vec<Listed>) {
        lock(&self.known).extend(listed.into_iter().map(|it| (it.object, it)));
    }

    /// The same place, to be read with other keys.
    pub fn with_keys(self, keys: Keys) -> Self {
        Self { options: self.options.with_keys(keys), ..self }
    }

    /// The objects of a section, oldest first.
    pub fn list(&self, section: Section) -> Result<Vec<Listed>> {
        self.options.events().proceed()?;
        let listed = |Object { name, len, stored_at }| {
            Some(Listed { object: ObjectName { section, name: Name::parse(&name)? }, len, stored_at })
        };
        let mut objects = match self.store.list(section.folder())? {
            Some(objects) => Vec::from_iter(objects.into_iter().filter_map(listed)),
            None => {
                let all = self
                    .published
                    .get_or_init(|| listing::read(&*self.store))
                    .as_ref()
                    .map_err(Error::clone)?;
                all.iter().filter(|it| it.object.section == section).copied().collect()
            }
        };
        objects.sort_unstable_by_key(|it| (it.stored_at, it.name()));
        objects.dedup_by_key(|it| it.name());
        let mut known = lock(&self.known);
        known.retain(|object, _| object.section != section);
        known.extend(objects.iter().map(|it| (it.object, *it)));
        Ok(objects)
    }

    /// The objects of several sections, which are listed in no particular order.
    pub fn list_all(&self, sections: &[Section]) -> Result<Vec<Listed>> {
        Ok(self.each(sections.to_vec(), |section| self.list(section))?.concat())
    }

    /// Runs `job` for as many items at once as the store is good for.
    pub fn each<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        job: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let failure = OnceLock::new();
        let attempt = |item| match failure.get() {
            Some(error) => Err(Error::clone(error)),
            None => job(item).inspect_err(|error| _ = failure.set(error.clone())),
        };
        side_by_side(items, self.store.lanes(), attempt).into_iter().collect()
    }

    /// What the repository holds as far as this process knows, oldest first.
    pub fn known(&self) -> Vec<Listed> {
        let mut all = Vec::from_iter(lock(&self.known).values().copied());
        all.retain(|it| it.object.section != Section::Claims);
        all.sort_by_key(|it| it.stored_at);
        all
    }

    pub fn has_cache(&self) -> bool {
        self.cache.is_some()
    }

    fn cache_for(&self, object: ObjectName) -> Option<&Cache> {
        self.cache.as_ref().filter(|_| object.section != Section::Content)
    }

    /// An object's bytes, straight from the store.
    fn stored(&self, name: &str, len: u64) -> Arc<dyn ReadAt> {
        self.options.paced(self.store.ranges(name, len), &*self.store)
    }

    /// An object's bytes, through the cache.
    pub fn bytes(&self, &Listed { object, len, .. }: &Listed) -> Arc<dyn ReadAt> {
        let (name, cache) = (object.to_string(), self.cache_for(object));
        let stored = self.stored(&name, len);
        cache.map_or(stored.clone(), |cache| cache.over(&name, len, stored))
    }

    pub fn source(&self, listed: &Listed) -> Source {
        Source::joined(vec![(self.bytes(listed), listed.len)], self.store.is_remote(), Vec::new())
    }

    /// All of an object, as the store has it now. The cache is brought up to date.
    pub fn fetch(&self, &Listed { object, len, .. }: &Listed) -> Result<Vec<u8>> {
        lzar_base::afford("reading an object", len, self.options.memory_ceiling())?;
        let name = object.to_string();
        let stored = self.stored(&name, len);
        let bytes = Source::joined(vec![(stored, len)], self.store.is_remote(), Vec::new()).bytes(0, len);
        let bytes = bytes.map_err(|error| self.about(&name, error))?;
        self.cache_for(object).inspect(|cache| cache.keep(&name, &bytes));
        Ok(bytes)
    }

    /// Drops an object from the cache. False if there is none.
    pub fn forget(&self, listed: &Listed) -> bool {
        self.cache_for(listed.object).map(|it| it.forget(&listed.object.to_string(), listed.len)).is_some()
    }

    /// Drops from the cache whatever is no longer listed.
    pub fn tidy_cache(&self) {
        self.cache
            .iter()
            .for_each(|cache| cache.retain(self.known().iter().map(|it| (it.object.to_string(), it.len))));
    }

    /// Says who may read new objects. In a local repository that has keys, it is those who may read these.
    pub fn grant(&self, access: Access) {
        let model = self
            .store
            .local_path()
            .zip(self.keys().pop())
            .map(|(path, keys)| path.join(keys.object.to_string()));
        *lock(&self.access) = model.map_or(access, Access::Like);
    }

    pub fn put(&self, object: ObjectName, bytes: Vec<u8>) -> Result<()> {
        let listed = Listed { object, len: bytes.len() as u64, stored_at: i64::MAX };
        self.cache_for(object).inspect(|cache| cache.keep(&object.to_string(), &bytes));
        self.put_file(&object.to_string(), bytes).map_err(|error| self.about(&object.to_string(), error))?;
        lock(&self.known).insert(object, listed);
        Ok(())
    }

    pub(super) fn put_file(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        let creation =
            Creation { replaces: true, access: lock(&self.access).clone(), events: self.options.events() };
        creation.events.proceed()?;
        match self.store.local_path() {
            _ if self.options.dry_run => Ok(()),
            None => self.store.put(name, bytes, &creation),
            Some(_) => {
                let mut file = self.options.paced_output(self.store.create(name, &creation)?);
                file.readers().follow(&self.readers);
                let failed = |error| Error::from(error).context(format_args!("cannot write {name}"));
                file.write_all(&bytes).map_err(failed).and_then(|()| file.commit())
            }
        }
    }

    pub fn remove(&self, object: ObjectName) -> Result<()> {
        if !self.options.dry_run {
            self.store.remove(&object.to_string()).map_err(|error| self.about(&object.to_string(), error))?;
        }
        let listed = lock(&self.known).remove(&object);
        listed.inspect(|listed| _ = self.forget(listed));
        Ok(())
    }
}

/// Fails unless the objects that have been `stored` are `listed`. A portal or a proxy may answer in the store's place.
pub fn require_listed(stored: &[ObjectName], listed: &[Listed]) -> Result<()> {
    let listed = std::collections::HashSet::<_>::from_iter(listed.iter().map(|it| it.object));
    let absent = stored.iter().find(|object| !listed.contains(object));
    absent.map_or(Ok(()), |object| {
        Err(Error::io(format!("the store has taken {object}, but does not hold it")))
    })
}
