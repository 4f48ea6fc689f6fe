// The dialog in which the customer records a voice note, or picks an audio file to send as one.
import { reason } from "../console/api.js";
import { dialog } from "../console/forms.js";
import { button, filePicker } from "../console/ui.js";
import { h } from "../shared/dom.js";

/** WhatsApp's own voice notes are Ogg, but Chromium records only WebM. */
const RECORDED_TYPES = ["audio/ogg", "audio/webm"];

/** Browsers give these files no type, or a video's. @type {Map<string | undefined, string>} */
const TYPES_BY_EXTENSION = new Map([
  ["ogg", "audio/ogg"],
  ["oga", "audio/ogg"],
  ["opus", "audio/ogg"],
  ["webm", "audio/webm"],
]);

/** Returns the type that this browser can record, if any. A microphone needs HTTPS or localhost. */
function recordableType() {
  if (!navigator.mediaDevices || !window.MediaRecorder) return undefined;
  return RECORDED_TYPES.find((type) => MediaRecorder.isTypeSupported(type));
}

/** @param {File} file */
function asAudio(file) {
  const extension = file.name.toLowerCase().split(".").at(-1);
  const type = TYPES_BY_EXTENSION.get(extension) ?? file.type;
  if (!type.startsWith("audio/")) throw new Error("That is not an audio file.");
  return new Blob([file], { type });
}

/**
 * Records from the microphone until `stop` is aborted, and then releases the microphone.
 * @param {string} type @param {AbortSignal} stop @param {() => void} onStart
 */
async function record(type, stop, onStart) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: true }).catch((error) => {
    throw new Error(`The microphone cannot be used (${reason(error)}). Choose an audio file instead.`);
  });
  /** @type {Blob[]} */
  const chunks = [];
  try {
    // The dialog may have closed while the browser was asking for permission.
    if (!stop.aborted) {
      const recorder = new MediaRecorder(stream, { mimeType: type });
      recorder.addEventListener("dataavailable", ({ data }) => chunks.push(data));
      recorder.addEventListener("start", onStart);
      stop.addEventListener("abort", () => recorder.stop());
      recorder.start();
      await new Promise((resolve) => recorder.addEventListener("stop", resolve));
    }
  } finally {
    for (const track of stream.getTracks()) track.stop();
  }
  return new Blob(chunks, { type });
}

class VoiceForm {
  #type = recordableType();
  #picker = filePicker((file) => this.#report(() => this.#send(asAudio(file))), "audio/*,.ogg,.oga,.opus,.webm");
  #choose = button("Choose an audio file", () => this.#picker.click());
  #record = h("button", { class: "button primary", hidden: !this.#type, onclick: () => this.#toggle() }, "Record");
  #status = h("p", { class: "recording", role: "status" });
  #fault = h("p", { class: "fault", role: "alert" });
  /** Aborting it ends the recording that is under way. @type {AbortController | undefined} */
  #recording;
  #isDiscarded = false;
  #send;
  element = h(
    "div",
    { class: "form" },
    h("p", {}, "With ", h("code", {}, "[transcription]"), " in the relay's settings, the bot gets the words too."),
    !this.#type && h("p", { class: "detail" }, "This browser cannot record here. Recording needs HTTPS or localhost."),
    this.#status,
    this.#fault,
    h("div", { class: "actions" }, this.#picker, this.#choose, this.#record),
  );

  /** @param {(audio: Blob) => Promise<void>} send */
  constructor(send) {
    this.#send = send;
  }

  /** Ends any recording without sending it. */
  discard() {
    this.#isDiscarded = true;
    this.#recording?.abort();
  }

  /** Shows a failure in the form, since a toast would be behind the dialog. @param {() => Promise<void>} work */
  async #report(work) {
    this.#fault.textContent = "";
    try {
      await work();
    } catch (error) {
      this.#fault.textContent = reason(error);
    }
  }

  async #toggle() {
    if (this.#recording) {
      this.#recording.abort();
      return;
    }
    const recording = new AbortController();
    this.#recording = recording;
    await this.#report(async () => {
      const audio = await record(this.#type ?? "", recording.signal, () => this.#showRecording(true));
      if (this.#isDiscarded) return;
      if (!audio.size) throw new Error("Nothing was recorded.");
      await this.#send(audio);
    });
    this.#recording = undefined;
    this.#showRecording(false);
  }

  /** @param {boolean} isRecording */
  #showRecording(isRecording) {
    this.#status.textContent = isRecording ? "Recording…" : "";
    this.#record.textContent = isRecording ? "Stop and send" : "Record";
    this.#choose.hidden = isRecording;
  }
}

/** @param {(audio: Blob) => Promise<unknown>} send The dialog closes once this has succeeded. */
export async function askForVoiceNote(send) {
  /** @type {VoiceForm | undefined} */
  let form;
  await dialog("Send a voice note", (close) => {
    form = new VoiceForm(async (audio) => {
      await send(audio);
      close();
    });
    return form.element;
  });
  form?.discard();
}
