//! `import`: a path counts from the file that imports it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rhai::{Engine, EvalAltResult, Module, ModuleResolver, Position, Scope};

use super::host::Host;
use super::language::{RhaiError, raise};
use crate::error::{Result, ensure};
use crate::files::read_text;
use crate::runtime::lock;

/// A path with this prefix stands for the module that was last imported by the rest of the path. Each input of a
/// session repeats the imports of the earlier ones in this way, so their files are not read again.
pub const KEPT: &str = "<kept>";

pub struct Imports {
    host: Arc<Host>,
    /// The files that are being imported, outermost first.
    open: Mutex<Vec<PathBuf>>,
    by_file: Mutex<HashMap<PathBuf, (String, Arc<Module>)>>,
    by_name: Mutex<HashMap<String, Arc<Module>>>,
}

impl Imports {
    pub fn new(host: Arc<Host>) -> Self {
        Self { host, open: Mutex::default(), by_file: Mutex::default(), by_name: Mutex::default() }
    }

    fn load(&self, engine: &Engine, file: &Path) -> Result<Arc<Module>> {
        let (text, name) = (read_text(file, None)?, file.display().to_string());
        let identity = file.canonicalize().unwrap_or_else(|_| file.into());
        if let Some((_, module)) = lock(&self.by_file).get(&identity).filter(|(known, _)| *known == text) {
            return Ok(module.clone());
        }
        ensure!(!lock(&self.open).contains(&identity), "{name} imports itself, directly or through other files");
        let ast = lock(&self.host.sources).compile(engine, &name, &text, true)?;
        lock(&self.open).push(identity.clone());
        let module = Module::eval_ast_as_new(Scope::new(), &ast, engine);
        lock(&self.open).pop();
        let module = Arc::new(module.map_err(|error| self.host.lower(&error, &name))?);
        lock(&self.by_file).insert(identity, (text, module.clone()));
        Ok(module)
    }
}

impl ModuleResolver for Imports {
    fn resolve(
        &self,
        engine: &Engine,
        source: Option<&str>,
        path: &str,
        at: Position,
    ) -> std::result::Result<Arc<Module>, RhaiError> {
        if let Some(name) = path.strip_prefix(KEPT) {
            return Ok(lock(&self.by_name).get(name).cloned().unwrap_or_default());
        }
        let folder = source.and_then(|source| Path::new(source).parent()).unwrap_or(Path::new(""));
        let file = folder.join(if path.ends_with(".rhai") { path.into() } else { format!("{path}.rhai") });
        let module = self.load(engine, &file).map_err(|error| {
            let mut raised: Box<EvalAltResult> = raise(error.about("import"));
            raised.set_position(at);
            raised
        })?;
        if lock(&self.open).is_empty() {
            lock(&self.by_name).insert(path.into(), module.clone());
        }
        Ok(module)
    }
}
