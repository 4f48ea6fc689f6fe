/** The error for whatever the relay refuses, and which refusals may pass. */

/** This code is the SDK's own. It stands for a failed connection, and for an answer that came from a proxy. */
export const UNREACHABLE = "UNREACHABLE";

const TEMPORARY_CODES = [UNREACHABLE, "RATE_LIMITED", "UNAVAILABLE", "INTERNAL_ERROR", "SEND_OUTCOME_UNKNOWN"];

/** The relay refused something, or could not be reached. */
export class RelayError extends Error {
  override readonly name = "RelayError";
  /** The relay's own code, such as `SERVICE_WINDOW_EXPIRED`. */
  readonly code: string;
  /** The relay's whole answer. */
  readonly details: Record<string, unknown>;

  constructor(code: string, message: string, details: Record<string, unknown> = {}) {
    super(`${code}: ${message}`);
    this.code = code;
    this.details = details;
  }

  /** The send's id, if it was recorded before it failed. */
  get sendId(): string | undefined {
    return this.details.sendId as string | undefined;
  }

  /**
   * Whether the same request may succeed later.
   *
   * The code decides, and not the HTTP status, so an unknown code is final. A recorded send is final too, since
   * a repeat of its key gets the same result.
   */
  get isTemporary(): boolean {
    return TEMPORARY_CODES.includes(this.code) && this.sendId === undefined;
  }
}

/** Reads a refusal from an HTTP response. */
export function errorFromResponse(status: number, body: string): RelayError {
  let details;
  try {
    details = JSON.parse(body);
  } catch {
    details = undefined;
  }
  // The inbox's routes refuse in a shape of their own.
  if (typeof details?.code === "string" && "detail" in details && "reason" in details) {
    return new RelayError(details.code, String(details.detail), details);
  }
  if (details?.success !== false || typeof details.code !== "string") {
    return new RelayError(UNREACHABLE, `Something other than the relay answered with HTTP ${status}.`);
  }
  return new RelayError(details.code, details.error?.message ?? details.error, details);
}
