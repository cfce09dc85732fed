//! The Jupyter kernel. This thread has the sockets, and a second one the session, so that the heartbeat
//! and interrupts are answered while code runs.
//!
//! Messages are read as plain JSON over `zeromq`. A typed protocol crate drops a request that lacks a field, and that request
//! then gets no reply.

mod output;
mod parent;
mod requests;
mod wire;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use output::{Channel, Outgoing, Output};
use serde_json::{Value as Json, json};
use wire::{Message, Signer};
use zeromq::{PubSocket, RepSocket, RouterSocket, Socket, SocketRecv, SocketSend};

use super::arguments::Arguments;
use super::interactive::Interactive;
use crate::error::{About, Result, ensure, invalid};
use crate::runtime::files::write_atomically;
use crate::script::{Error, Options, Session};

/// Lines that are printed within this time travel as one message.
const BATCH_INTERVAL: Duration = Duration::from_millis(5);

#[derive(serde::Deserialize)]
struct Connection {
    transport: String,
    ip: String,
    key: String,
    signature_scheme: String,
    shell_port: u16,
    control_port: u16,
    iopub_port: u16,
    stdin_port: u16,
    hb_port: u16,
}

/// Writes the kernel's specification where Jupyter finds it, and gives that folder.
pub fn install(arguments: &Arguments, prefix: Option<&Path>) -> Result<PathBuf> {
    let usual = if cfg!(target_os = "macos") {
        dirs::home_dir().map(|home| home.join("Library/Jupyter"))
    } else {
        dirs::data_dir().map(|data| data.join("jupyter"))
    };
    let data = prefix
        .map(|prefix| prefix.join("share/jupyter"))
        .or(std::env::var_os("JUPYTER_DATA_DIR").map(PathBuf::from))
        .or(usual);
    let folder = data.ok_or_else(|| invalid!("there is no home folder; give --prefix"))?.join("kernels/egp");
    let program = arguments.program()?.display().to_string();
    let command =
        [vec![program], arguments.passed_on(), ["jupyter", "run", "{connection_file}"].map(String::from).into()]
            .concat();
    let spec = json!({ "argv": command, "display_name": "egp", "language": "rhai", "interrupt_mode": "message" });
    std::fs::create_dir_all(&folder).about(format_args!("cannot create {}", folder.display()))?;
    write_atomically(&folder.join("kernel.json"), |file| writeln!(file, "{spec:#}"))?;
    Ok(folder)
}

pub fn serve(file: &Path, options: &Options) -> std::result::Result<(), Error> {
    let connection: Connection = serde_json::from_str(&crate::files::read_text(file, None)?).about(file.display())?;
    parent::watch();
    let (outgoing, sent) = tokio::sync::mpsc::channel(4096);
    let (requests, received) = mpsc::channel();
    let output = Arc::new(Output::new(outgoing));
    let session = Session::start(options, output.clone(), None)?;
    let interrupt = session.interrupt_flag();
    super::catch_interrupts(interrupt.clone(), false)?;
    std::thread::spawn(move || {
        requests::Worker::new(Interactive::new(session, output.clone()), output).serve(&received)
    });
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().about("cannot start the kernel")?;
    Ok(runtime.block_on(listen(&connection, &requests, sent, &interrupt))?)
}

async fn bound<S: Socket>(connection: &Connection, port: u16) -> Result<S> {
    let address = if connection.transport == "ipc" {
        // Here `ip` is the start of a path. A kernel that was restarted finds the socket of the one before it there.
        let path = format!("{}-{port}", connection.ip);
        #[cfg(unix)]
        if std::fs::metadata(&path).is_ok_and(|old| std::os::unix::fs::FileTypeExt::is_socket(&old.file_type())) {
            std::fs::remove_file(&path).about(format_args!("cannot replace {path}"))?;
        }
        format!("ipc://{path}")
    } else {
        format!("tcp://{}:{port}", connection.ip)
    };
    let mut socket = S::new();
    socket.bind(&address).await.about(format_args!("cannot listen on {address}"))?;
    Ok(socket)
}

struct Sockets {
    signer: Signer,
    shell: RouterSocket,
    control: RouterSocket,
    iopub: PubSocket,
}

impl Sockets {
    /// A client that has gone gets nothing, and the others are served as before.
    async fn send(&mut self, Outgoing { channel, parent, kind, content }: Outgoing) {
        let frames = self.signer.encode(&parent, &kind, &content, channel == Channel::Broadcast);
        drop(match channel {
            Channel::Shell => self.shell.send(frames).await,
            Channel::Control => self.control.send(frames).await,
            Channel::Broadcast => self.iopub.send(frames).await,
        });
    }

    /// Answers a request that must not wait for the session, and says whether the kernel goes on.
    async fn answer(&mut self, channel: Channel, request: Message, interrupt: &AtomicBool) -> bool {
        let (request, is_shutdown) = (Arc::new(request.clone()), request.kind() == "shutdown_request");
        let content: Json = match request.kind() {
            "kernel_info_request" => requests::kernel_info(),
            "interrupt_request" | "shutdown_request" => {
                interrupt.store(true, Ordering::Relaxed);
                json!({ "status": "ok", "restart": request.content["restart"].as_bool().unwrap_or(false) })
            }
            _ => requests::unsupported(&request),
        };
        for outgoing in [
            Outgoing::status(&request, "busy"),
            Outgoing::reply(channel, &request, content),
            Outgoing::status(&request, "idle"),
        ] {
            self.send(outgoing).await;
        }
        !is_shutdown
    }
}

async fn listen(
    connection: &Connection,
    requests: &mpsc::Sender<Message>,
    mut sent: tokio::sync::mpsc::Receiver<Outgoing>,
    interrupt: &AtomicBool,
) -> Result<()> {
    let Connection { transport, signature_scheme, key, .. } = connection;
    ensure!(transport == "tcp" || transport == "ipc", "the kernel speaks tcp or ipc, not {transport}");
    ensure!(
        signature_scheme == "hmac-sha256" || key.is_empty(),
        "the kernel signs with hmac-sha256, not {signature_scheme}"
    );
    let iopub = bound(connection, connection.iopub_port).await?;
    // Clients connect to this socket, though the kernel never asks for input.
    let _stdin: RouterSocket = bound(connection, connection.stdin_port).await?;
    let control = bound(connection, connection.control_port).await?;
    let mut heartbeat: RepSocket = bound(connection, connection.hb_port).await?;
    let shell = bound(connection, connection.shell_port).await?;
    let mut sockets = Sockets { signer: Signer::new(key), shell, control, iopub };
    let (mut batch, mut goes_on) = (Vec::new(), true);
    while goes_on {
        tokio::select! {
            Ok(beat) = heartbeat.recv() => drop(heartbeat.send(beat).await),
            Ok(frames) = sockets.control.recv() => {
                if let Some(request) = sockets.signer.decode(frames) {
                    goes_on = sockets.answer(Channel::Control, request, interrupt).await;
                }
            }
            Ok(frames) = sockets.shell.recv() => match sockets.signer.decode(frames) {
                Some(request) if request.kind() == "shutdown_request" => goes_on = sockets.answer(Channel::Shell, request, interrupt).await,
                Some(request) => drop(requests.send(request)),
                None => {}
            },
            count = sent.recv_many(&mut batch, 4096) => {
                ensure!(count > 0, "the kernel's session has ended");
                for outgoing in output::merged(std::mem::take(&mut batch)) {
                    sockets.send(outgoing).await;
                    tokio::task::yield_now().await;
                }
                tokio::time::sleep(BATCH_INTERVAL).await;
            }
            // A socket that has failed once, as when a client leaves, is listened to again.
            () = tokio::time::sleep(20 * BATCH_INTERVAL) => {}
        }
    }
    // The last messages are still on their way out.
    tokio::time::sleep(20 * BATCH_INTERVAL).await;
    Ok(())
}
