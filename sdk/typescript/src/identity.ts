/** Which bot a key belongs to, since `inCharge` is `bot` for every agent and for the account's bots alike. */

import type { Client } from "./client.js";
import { RelayError } from "./errors.js";

/** It asks the relay once, when the answer is first needed. */
export class Identity {
  readonly #client: Client;
  #isKnown = false;
  #agentId: string | null = null;

  constructor(client: Client) {
    this.#client = client;
  }

  /** Whether a conversation, or a `control_changed` event, has this bot in charge. */
  async isInCharge(control: Record<string, unknown>, signal: AbortSignal): Promise<boolean> {
    if (control.inCharge !== "bot") {
      return false;
    }
    if (!this.#isKnown) {
      this.#agentId = await this.#readAgentId(signal);
      this.#isKnown = true;
    }
    return (control.agentId ?? null) === this.#agentId;
  }

  async #readAgentId(signal: AbortSignal): Promise<string | null> {
    try {
      const user = await this.#client.request<{ id: number }>("GET", "/api/v1/users/current/", { signal });
      // This route gives the id as a number, which the others write in hexadecimal.
      return `usr_${user.id.toString(16).padStart(16, "0")}`;
    } catch (error) {
      // A key of the account is no user.
      if (error instanceof RelayError && error.code === "FORBIDDEN") {
        return null;
      }
      throw error;
    }
  }
}
