/** WhatsApp bots on a Replyline relay. */

export { Bot } from "./bot.js";
export { Client } from "./client.js";
export type { ClientOptions, ConversationInfo, HandOffOptions, Page, SendOptions, SendResult } from "./client.js";
export { buttons, file, template } from "./content.js";
export type { Content } from "./content.js";
export { RelayError } from "./errors.js";
export type { ChatMessage } from "./history.js";
export type { InCharge, Media, Message, Status } from "./messages.js";
export type { BotOptions, Logger } from "./options.js";
export type { StatusHandler } from "./statuses.js";
export type { Handler, Turn } from "./turn.js";
