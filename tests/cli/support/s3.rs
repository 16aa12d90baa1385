//! A real S3 server on loopback, which checks signatures; with TLS and faults on request.

#![allow(dead_code, reason = "the unit tests and the end-to-end tests each use a part")]

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

pub const BUCKET: &str = "logs";
const KEY_ID: &str = "dummy-key-id";
const SECRET: &str = "dummy-secret-1";

pub enum Fault {
    None,
    Status(u16),
    Hang,
}

type Plan = Box<dyn Fn(&Request<Incoming>) -> Fault + Send>;

pub struct Server {
    runtime: Option<tokio::runtime::Runtime>,
    dir: tempfile::TempDir,
    endpoint: String,
    plan: Arc<Mutex<Plan>>,
}

impl Server {
    pub fn start() -> Self {
        Self::serve(tempfile::tempdir().unwrap(), None)
    }

    /// With a certificate from a scratch authority, and the path of that authority's own.
    pub fn start_with_tls() -> (Self, PathBuf) {
        let mut authority = rcgen::CertificateParams::default();
        authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "Scratch authority");
        let authority = rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap()).unwrap();
        let key = rcgen::KeyPair::generate().unwrap();
        let certificate =
            rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
        let key = tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer::from(key.serialize_der());
        let config =
            ServerConfig::builder_with_provider(Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider()))
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_no_client_auth()
                .with_single_cert(vec![certificate.der().clone()], key.into())
                .unwrap();
        let dir = tempfile::tempdir().unwrap();
        let file = dir.path().join("authority.pem");
        std::fs::write(&file, authority.pem()).unwrap();
        (Self::serve(dir, Some(Arc::new(config).into())), file)
    }

    fn serve(dir: tempfile::TempDir, tls: Option<TlsAcceptor>) -> Self {
        std::fs::create_dir(dir.path().join(BUCKET)).unwrap();
        let mut builder = s3s::service::S3ServiceBuilder::new(s3s_fs::FileSystem::new(dir.path()).unwrap());
        builder.set_auth(s3s::auth::SimpleAuth::from_single(KEY_ID, SECRET));
        let (s3, plan) = (builder.build(), Arc::new(Mutex::new(Box::new(|_: &_| Fault::None) as Plan)));
        let faults = Arc::clone(&plan);
        let service = service_fn(move |request: Request<Incoming>| {
            let (fault, s3) = (faults.lock().unwrap()(&request), s3.clone());
            async move {
                match fault {
                    Fault::None => Service::call(&s3, request).await,
                    Fault::Status(code) => Ok(Response::builder()
                        .status(code)
                        .body("<Error><Code>Injected</Code></Error>".to_owned().into())
                        .unwrap()),
                    Fault::Hang => std::future::pending().await,
                }
            }
        });
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let endpoint = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let (service, tls, http) = (service.clone(), tls.clone(), Builder::new(TokioExecutor::new()));
                socket.set_nodelay(true).unwrap();
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => http.serve_connection(TokioIo::new(tls.accept(socket).await?), service).await,
                        None => http.serve_connection(TokioIo::new(socket), service).await,
                    }
                });
            }
        });
        Self { runtime: Some(runtime), dir, endpoint, plan }
    }

    /// Explicit keys and a loopback endpoint, so that no client looks for others.
    pub fn variables(&self) -> [(&'static str, String); 3] {
        [
            ("AWS_ENDPOINT_URL", self.endpoint.clone()),
            ("AWS_ACCESS_KEY_ID", KEY_ID.into()),
            ("AWS_SECRET_ACCESS_KEY", SECRET.into()),
        ]
    }

    /// Where the bucket's objects are files.
    pub fn bucket_dir(&self) -> PathBuf {
        self.dir.path().join(BUCKET)
    }

    /// Asked before each request.
    pub fn inject(&self, plan: impl Fn(&Request<Incoming>) -> Fault + Send + 'static) {
        *self.plan.lock().unwrap() = Box::new(plan);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.runtime.take().unwrap().shutdown_background();
    }
}
