asyncapi: 3.0.0
info:
  title: Replyline socket
  version: 0.1.0
  description: >-
    One JSON object a frame. Clients must ignore frame types and members that they do not know.
    After a run of events the relay sends a WebSocket ping whose payload is the last `seq` in
    decimal; the pong confirms receipt.
  license: { name: MIT OR Apache-2.0 }
defaultContentType: application/json

servers:
  local: { host: "127.0.0.1:8080", protocol: ws }

channels:
  socket:
    address: /ws
    bindings:
      ws:
        method: GET
        query:
          type: object
          properties:
            apiKey: { type: string, description: Or any of the headers in openapi.yaml. }
            token: { type: string, description: A widget token. }
            conversationId: { type: string }
            poolNumberId: { type: string }
            group: { type: string, maxLength: 64, description: Joins a durable group. Its events need `ack`. }
            after: { type: [integer, string], minimum: 0, description: "A `seq`, or `now` for the end of the log." }
            events: { type: string, description: "Comma-separated: messages, statuses, outgoing, window, account, control." }
    x-close-codes:
      "1002": Not a valid WebSocket frame.
      "1007": A text frame was not UTF-8.
      "1009": A frame was too large.
      "1012": The relay is stopping.
      "1013": The account or conversation has too many sockets.
      "4001": No answer to pings.
      "4002": Too many unread answers.
      "4003": The conversation was merged into another, and has its id.
      "4501": The key was revoked.
      "4502": The token expired.
      "4503": The group was deleted.
      "4504": The conversation was erased.
    messages:
      connected:
        summary: The first frame. Its members are not under `data`.
        payload:
          type: object
          additionalProperties: false
          required: [type, userId, connectionId, scope]
          properties:
            type: { const: connected }
            userId: { type: string, description: The account. }
            connectionId: { type: string, format: uuid }
            scope: { enum: [user, app, number, conversation] }
            authType: { const: app_key }
            appId: { type: string, description: "The account, for an `ak_` key." }
            poolNumberId: { type: string }
            conversationId: { type: string }
            ackTimeoutSeconds: { type: number, description: "In a group: how long an event may wait for `ack` or `working`." }
      whatsapp_message:
        summary: A customer's message.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: whatsapp_message }
            data:
              allOf:
                - $ref: "./openapi.yaml#/components/schemas/InboundMessage"
                - required: [seq, windowExpiresAt]
      outgoing_message:
        summary: A send has come to its outcome. Needs `events=outgoing`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: outgoing_message }
            data:
              allOf:
                - $ref: "./openapi.yaml#/components/schemas/OutboundMessage"
                - required: [seq]
      message_status:
        summary: The provider's word on a sent message. Needs `events=statuses`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: message_status }
            data:
              type: object
              additionalProperties: false
              required: [seq, messageId, conversationId, poolNumberId, status, timestamp, errors, pricing]
              properties:
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                attempt: { $ref: "./openapi.yaml#/components/schemas/Attempt" }
                messageId: { type: string }
                sendId: { type: [string, "null"], description: Null for a message that did not go through the relay. }
                conversationId: { type: [string, "null"] }
                poolNumberId: { type: string }
                status: { type: string, examples: [sent, delivered, read, played, failed, held_for_quality_assessment] }
                callbackData: { description: "The sender's own `biz_opaque_callback_data`, or null." }
                timestamp: { $ref: "./openapi.yaml#/components/schemas/Time" }
                errors: { description: "The provider's list, unchanged." }
                pricing: { description: "The provider's object, unchanged, or null." }
      window_expiring:
        summary: The 24-hour window closes within an hour. Needs `events=window`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: window_expiring }
            data: { $ref: "./openapi.yaml#/components/schemas/WindowEvent" }
      window_closed:
        summary: The window has closed. Needs `events=window`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: window_closed }
            data: { $ref: "./openapi.yaml#/components/schemas/WindowEvent" }
      account_event:
        summary: News about a number, its templates or its business account. Needs `events=account`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: account_event }
            data: { $ref: "./openapi.yaml#/components/schemas/AccountEvent" }
      conversation_merged:
        summary: Two conversations were one person's. Needs `events=account`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: conversation_merged }
            data:
              type: object
              required: [seq, conversationId, poolNumberId, mergedInto]
              properties:
                conversationId: { type: string }
                mergedInto: { type: string, description: The id that events have from now on. }
      control_changed:
        summary: Someone else is now in charge of a conversation. Needs `events=control`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: control_changed }
            data:
              type: object
              additionalProperties: false
              required: [seq, conversationId, poolNumberId, inCharge, agentId, reason]
              properties:
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                attempt: { $ref: "./openapi.yaml#/components/schemas/Attempt" }
                conversationId: { type: string }
                poolNumberId: { type: string }
                inCharge: { $ref: "./openapi.yaml#/components/schemas/InCharge" }
                agentId: { type: [string, "null"], description: "The bot in charge, if it is an agent." }
                reason: { type: [string, "null"], description: What the bot said when it handed the conversation off. }
      event:
        summary: For `ak_` keys, whatever the Cloud API's webhooks can tell, in their shape.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: event }
            data:
              type: object
              additionalProperties: false
              required: [id, seq, field, createdAt, pipes, whatsapp]
              properties:
                id: { type: string, pattern: "^evt_[0-9a-f]{32}$", description: The same in every delivery. }
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                attempt: { $ref: "./openapi.yaml#/components/schemas/Attempt" }
                field: { type: string }
                createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }
                whatsapp: { type: object, description: The change's `value`. }
                pipes:
                  type: object
                  required: [appId, poolNumberId, conversationId, media]
                  properties:
                    media:
                      description: By the provider's media id.
                      additionalProperties: { $ref: "./openapi.yaml#/components/schemas/Media" }
                    transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }
      send:
        summary: A message to a phone number or BSUID. Its members are not under `data`.
        payload:
          type: object
          required: [type, message]
          properties:
            type: { const: send }
            requestId: { type: [string, integer] }
            poolNumberId: { type: string, description: Needed when the scope has several numbers. }
            conversationId: { type: string, description: In place of the number and the recipient. }
            idempotencyKey: { type: string }
            waitSeconds: { $ref: "./openapi.yaml#/components/schemas/WaitSeconds" }
            ifLatest: { $ref: "./openapi.yaml#/components/schemas/IfLatest" }
            ifBotInCharge: { $ref: "./openapi.yaml#/components/schemas/IfBotInCharge" }
            inAnswerTo: { $ref: "./openapi.yaml#/components/schemas/InAnswerTo" }
            format: { $ref: "./openapi.yaml#/components/schemas/TextFormat" }
            message: { $ref: "./openapi.yaml#/components/schemas/Reply" }
      send_result:
        summary: What became of a `send`. Its members are not under `data`.
        payload:
          type: object
          required: [type]
          properties:
            type: { const: send_result }
            requestId: { type: [string, integer] }
          oneOf:
            - $ref: "./openapi.yaml#/components/schemas/SendResult"
            - $ref: "./openapi.yaml#/components/schemas/AppFailure"
      whatsapp_media_reply:
        summary: A file, as older Pipes.bot clients send it.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: whatsapp_media_reply }
            data:
              type: object
              required: [conversationId, media]
              properties:
                media: { type: object, required: [data], description: "`data` in base64, `mimeType` and `fileName`." }
      whatsapp_reaction:
        summary: A reaction, as older Pipes.bot clients send it.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: whatsapp_reaction }
            data: { type: object, required: [conversationId, messageId], properties: { emoji: { type: string } } }
      reply_status:
        summary: What became of a `whatsapp_reply`.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: reply_status }
            data: { $ref: "./openapi.yaml#/components/schemas/ReplyStatus" }
      caught_up:
        summary: A replay has ended, and live events follow.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: caught_up }
            data:
              type: object
              additionalProperties: false
              required: [seq]
              properties:
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
      gap:
        summary: The events from `from` through `to` are no longer in the log.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: gap }
            data:
              type: object
              additionalProperties: false
              required: [from, to, seq]
              properties:
                from: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                to: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                seq: { type: integer, description: The same as `to`; the place to resume after. }
      error:
        summary: A frame could not be read or followed. The socket stays open.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: error }
            data:
              type: object
              additionalProperties: false
              required: [code, error]
              properties:
                code: { $ref: "./openapi.yaml#/components/schemas/Code" }
                error: { type: string }
                providerCode: { type: integer, description: The provider refused a typing indicator. }
                seq: { type: integer, description: The event of an `ack` or a `working` that came too late. }
      whatsapp_reply:
        summary: A reply from a bot or a widget.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: whatsapp_reply }
            data: { $ref: "./openapi.yaml#/components/schemas/Reply" }
      ack:
        summary: In a group, says that one event has been handled.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: ack }
            data:
              type: object
              required: [seq]
              properties:
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
      working:
        summary: Starts an event's `ack` timeout again, and may keep the typing indicator up.
        payload:
          type: object
          required: [type, data]
          properties:
            type: { const: working }
            data:
              type: object
              required: [seq]
              properties:
                seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
                typing: { type: boolean }

  inbox:
    address: /
    description: The team inbox's socket. It closes with the same codes, and with 1008 or 1013 before it is signed in.
    messages:
      sign_in:
        payload: { type: object, required: [token], properties: { token: { type: string }, after: { type: integer, minimum: 0 } } }
      token:
        payload: { type: object, required: [type, status, message], properties: { type: { const: token }, status: { enum: [success, failed] } } }
      response:
        payload: { type: object, required: [type, status, message], properties: { type: { const: response }, status: { const: bad_request } } }
      waba_webhook:
        payload:
          type: object
          required: [type, seq, waba_payload]
          properties: { type: { const: waba_webhook }, seq: { type: integer }, waba_payload: { $ref: "./inbox.openapi.yaml#/components/schemas/InboxNews" } }
      caught_up:
        payload: { type: object, required: [type, seq], properties: { type: { const: caught_up }, seq: { type: integer } } }
      gap:
        payload: { type: object, required: [type, from, to], properties: { type: { const: gap }, from: { type: integer }, to: { type: integer } } }

operations:
  signIn:
    action: receive
    channel: { $ref: "#/channels/inbox" }
    messages:
      - $ref: "#/channels/inbox/messages/sign_in"
  tellUser:
    action: send
    channel: { $ref: "#/channels/inbox" }
    messages:
      - $ref: "#/channels/inbox/messages/token"
      - $ref: "#/channels/inbox/messages/response"
      - $ref: "#/channels/inbox/messages/waba_webhook"
      - $ref: "#/channels/inbox/messages/caught_up"
      - $ref: "#/channels/inbox/messages/gap"
  acknowledge:
    action: receive
    channel: { $ref: "#/channels/socket" }
    messages:
      - $ref: "#/channels/socket/messages/ack"
      - $ref: "#/channels/socket/messages/working"
  deliver:
    action: send
    channel: { $ref: "#/channels/socket" }
    messages:
      - $ref: "#/channels/socket/messages/connected"
      - $ref: "#/channels/socket/messages/whatsapp_message"
      - $ref: "#/channels/socket/messages/outgoing_message"
      - $ref: "#/channels/socket/messages/message_status"
      - $ref: "#/channels/socket/messages/window_expiring"
      - $ref: "#/channels/socket/messages/window_closed"
      - $ref: "#/channels/socket/messages/account_event"
      - $ref: "#/channels/socket/messages/conversation_merged"
      - $ref: "#/channels/socket/messages/control_changed"
      - $ref: "#/channels/socket/messages/event"
      - $ref: "#/channels/socket/messages/caught_up"
      - $ref: "#/channels/socket/messages/gap"
      - $ref: "#/channels/socket/messages/error"
  reply:
    action: receive
    channel: { $ref: "#/channels/socket" }
    messages:
      - $ref: "#/channels/socket/messages/whatsapp_reply"
      - $ref: "#/channels/socket/messages/whatsapp_media_reply"
      - $ref: "#/channels/socket/messages/whatsapp_reaction"
    reply:
      channel: { $ref: "#/channels/socket" }
      messages:
        - $ref: "#/channels/socket/messages/reply_status"
  send:
    action: receive
    channel: { $ref: "#/channels/socket" }
    messages:
      - $ref: "#/channels/socket/messages/send"
    reply:
      channel: { $ref: "#/channels/socket" }
      messages:
        - $ref: "#/channels/socket/messages/send_result"
