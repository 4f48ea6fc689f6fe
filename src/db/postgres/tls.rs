//! Checking PostgreSQL's certificate as `sslmode` and `ca_file` ask.

use std::sync::Arc;

use anyhow::Context;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::{Certificate, TbsCertificate};

use crate::config::{CertificateCheck, ClusterSettings};

pub fn connector(cluster: &ClusterSettings) -> anyhow::Result<MakeRustlsConnect> {
    let mut listed = Vec::new();
    let mut roots = RootCertStore::empty();
    let mut check = cluster.postgres.certificate_check;
    if let Some(pem) = &cluster.ca_certificates {
        listed = CertificateDer::pem_slice_iter(pem).flatten().collect();
        roots.add_parsable_certificates(listed.iter().cloned());
    } else if cluster.postgres.config.get_ssl_mode() != SslMode::Disable {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        // Anyone can get a certificate from a public authority, so only its name proves anything.
        if check == CertificateCheck::Authority {
            check = CertificateCheck::AuthorityAndName;
        }
    }

    let cryptography = CryptoProvider::get_default().context("TLS is not set up")?;
    let verifier = PostgresVerifier {
        check,
        listed,
        roots,
        algorithms: cryptography.signature_verification_algorithms,
    };
    let tls = rustls::ClientConfig::builder_with_provider(cryptography.clone())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    Ok(MakeRustlsConnect::new(tls))
}

#[derive(Debug)]
struct PostgresVerifier {
    check: CertificateCheck,
    /// The certificates in `ca_file`. A server may present one of them as its own.
    listed: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PostgresVerifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.check == CertificateCheck::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(presented)?;
        let mut is_named = false;
        if self.listed.iter().any(|listed| listed == presented) {
            // A self-signed certificate is usually marked as an authority, which the usual check refuses in a server.
            let own =
                Certificate::from_der(presented).map_err(|_| CertificateError::BadEncoding)?;
            check_dates(&own.tbs_certificate, now)?;
            is_named = has_only_common_name(&own.tbs_certificate, host);
        } else {
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }
        if self.check == CertificateCheck::AuthorityAndName && !is_named {
            verify_server_name(&parsed, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn check_dates(certificate: &TbsCertificate, now: UnixTime) -> Result<(), CertificateError> {
    if now.as_secs() < certificate.validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet);
    }
    if now.as_secs() > certificate.validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired);
    }
    Ok(())
}

/// PostgreSQL's manual makes a self-signed certificate with no alternative names, and psql then reads its common name.
fn has_only_common_name(certificate: &TbsCertificate, host: &ServerName<'_>) -> bool {
    if !matches!(certificate.get::<SubjectAltName>(), Ok(None)) {
        return false;
    }
    let host = host.to_str();
    let mut attributes = certificate.subject.0.iter().flat_map(|part| part.0.iter());
    attributes.any(|name| {
        name.oid == COMMON_NAME && name.value.value().eq_ignore_ascii_case(host.as_bytes())
    })
}
