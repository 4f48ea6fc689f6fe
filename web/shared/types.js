// The types of the thread's renderer. Only the type checker reads this file, so it adds nothing to the widget's size.

/** @import { Json } from "./dom.js" */
/** @typedef {{ title: string, detail?: string, url?: string, answer?: Json }} Choice */
/**
 * @typedef {object} Card
 * @property {Json} [header]
 * @property {string} [body]
 * @property {string} [footer]
 * @property {string} [list]
 * @property {Choice[]} choices
 * @property {Card[]} [cards]
 */
/**
 * @typedef {object} Message
 * @property {string} id The provider's, if it has one.
 * @property {boolean} isOutbound
 * @property {number} time
 * @property {string} type
 * @property {string} text
 * @property {Json} members The Cloud API's.
 * @property {{ url?: string, mimeType: string, byteSize: number, fileName?: string }} [file]
 * @property {string} [transcript] A voice note's words.
 * @property {Card} [card]
 * @property {Message} [quoted]
 * @property {string} [sender]
 * @property {string} [status]
 * @property {string} [error]
 * @property {boolean} [isLocal] The relay does not have it.
 * @property {boolean} [isEditable]
 * @property {boolean} [isEdited] Its text has been replaced by a later edit.
 */
/**
 * @typedef {object} Options
 * @property {boolean} [isCustomers] Puts the customer on the right.
 * @property {(id: string) => string} [fileUrl]
 * @property {(answer: Json, message: Message) => void} [onChoice]
 * @property {(message: Message, button: HTMLElement) => void} [onMenu]
 * @property {(message: Message) => void} [onRetry]
 * @property {(message: Message) => void} [onEdit]
 * @property {(message: Message) => void} [onDiscard]
 */

export {};
