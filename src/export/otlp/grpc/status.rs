//! What a gRPC answer means for a request. `size` is always the request's, before compression.

use crate::export::otlp::answer::Receipt;
use crate::export::otlp::attempt::{
    Answer, AttemptError, Failure, LARGEST_RESPONSE, MODEST_REQUEST,
};
use crate::export::otlp::proto;
use crate::grpc_status::Status;
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use percent_encoding::percent_decode;
use prost::Message;
use std::io::Read;
use std::time::Duration;
use ureq::http::response::Parts;
use ureq::http::{HeaderMap, HeaderValue, header};

/// How the implementations of gRPC say that a message is above their limit.
const TOO_LARGE: [&str; 3] = ["larger than max", "too large", "exceeds maximum size"];

/// `None` if the answer goes on in the body and the trailers.
pub(super) fn of_head(head: &Parts, size: usize) -> Option<Answer> {
    let content_type =
        head.headers.get(header::CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    if let Some(answer) = of_call(&head.headers, &[], size) {
        Some(answer)
    } else if !head.status.is_success() {
        Some(Err(AttemptError::of_http(head.status, &head.headers, String::new())))
    } else if !content_type.starts_with(b"application/grpc") {
        let answer = format!("{}, but not in gRPC", head.status);
        Some(Err(AttemptError::answered(
            Failure::Final,
            answer,
            String::from_utf8_lossy(content_type).into(),
        )))
    } else {
        None
    }
}

/// `None` if the trailers have no status.
pub(super) fn of_call(trailers: &HeaderMap, message: &[u8], size: usize) -> Option<Answer> {
    let status = Status::given_in(trailers)?;
    if status == Status::OK {
        return Some(receipt(message));
    }
    let words =
        trailers.get("grpc-message").map(|it| percent_decode(it.as_bytes()).decode_utf8_lossy());
    let words = words.unwrap_or_default().into_owned();
    let pause = retry_delay(trailers);
    let says_too_large = TOO_LARGE.iter().any(|phrase| words.contains(phrase));
    let failure = match status {
        Status::RESOURCE_EXHAUSTED if pause.is_some() => Failure::Passing,
        // Otherwise it is more likely to mean that a quota is used up.
        Status::RESOURCE_EXHAUSTED if says_too_large || size > MODEST_REQUEST => Failure::TooLarge,
        // This is tonic's answer to a message above its limit.
        Status::OUT_OF_RANGE if says_too_large => Failure::TooLarge,
        Status::UNAVAILABLE | Status::ABORTED | Status::OUT_OF_RANGE => Failure::Passing,
        Status::CANCELLED | Status::DEADLINE_EXCEEDED | Status::DATA_LOSS => Failure::Unconfirmed,
        _ => Failure::Final,
    };
    Some(Err(AttemptError {
        pause: pause.unwrap_or_default(),
        ..AttemptError::answered(failure, status.name().into(), words)
    }))
}

/// Reads the message of a call that has succeeded.
fn receipt(message: &[u8]) -> Answer {
    let unreadable = |cause: &dyn std::error::Error| {
        AttemptError::answered(Failure::Final, "OK, but not in OTLP".into(), cause.to_string())
    };
    let Some(([is_compressed, ..], mut bytes)) = message.split_first_chunk::<5>() else {
        return Ok(Receipt::default());
    };
    let mut inflated = Vec::new();
    if *is_compressed != 0 {
        let mut decoder = flate2::read::GzDecoder::new(bytes).take(LARGEST_RESPONSE as u64 + 1);
        if decoder.read_to_end(&mut inflated).map_err(|cause| unreadable(&cause))?
            > LARGEST_RESPONSE
        {
            return Err(AttemptError::too_long("OK"));
        }
        bytes = &inflated;
    }
    let response = proto::Response::decode(bytes).map_err(|cause| unreadable(&cause))?;
    Ok(response.partial_success.map(Receipt::from).unwrap_or_default())
}

/// The delay of the `RetryInfo` among a status's details, if there is one.
fn retry_delay(trailers: &HeaderMap) -> Option<Duration> {
    let text = trailers.get("grpc-status-details-bin")?.to_str().ok()?;
    let bytes = BASE64_STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()?;
    let details = proto::Status::decode(&*bytes).ok()?.details;
    let info = details.iter().find(|it| it.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = proto::RetryInfo::decode(&*info.value).ok()?.delay;
    Some(Duration::new(delay.seconds.max(0) as u64, delay.nanos.max(0) as u32))
}
