/** What can be sent. */

/** A reply's members as the relay takes them, such as `{ text: "*As typed*" }`. */
export type Members = Record<string, unknown>;

/** A string is Markdown. */
export type Content = string | Members;

/** Makes a Markdown text with up to three buttons. `titles` maps each button's id to its title. */
export function buttons(text: string, titles: Record<string, string>): Members {
  const choices = Object.entries(titles).map(([id, title]) => ({ type: "reply", reply: { id, title } }));
  return {
    type: "interactive",
    interactive: { type: "button", body: { text }, action: { buttons: choices } },
    format: "markdown",
  };
}

/** Makes a file from its bytes, its public URL or its `mediaId`. The caption is sent as typed. */
export function file(
  source: Uint8Array | string,
  options: { caption?: string; fileName?: string; mimeType?: string } = {},
): Members {
  const media = typeof source === "string" ? source : Buffer.from(source).toString("base64");
  return { ...options, media };
}

/** Makes an approved template, with the values for its body. Only a template goes out after the 24-hour window. */
export function template(name: string, language: string, parameters: string[] = []): Members {
  const members: Members = { name, language: { code: language } };
  if (parameters.length > 0) {
    const values = parameters.map((text) => ({ type: "text", text }));
    members.components = [{ type: "body", parameters: values }];
  }
  return { type: "template", template: members };
}

export function membersOf(content: Content): Members {
  if (typeof content === "string") {
    return { text: content, format: "markdown" };
  }
  return { ...content };
}
