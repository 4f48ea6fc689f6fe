openapi: 3.1.0
info:
  title: Replyline HTTP API
  version: 0.1.0
  description: The socket's frames are in asyncapi.yaml. Clients must ignore members that they do not know.
  license: { name: MIT OR Apache-2.0, identifier: MIT OR Apache-2.0 }
servers:
  - url: http://127.0.0.1:8080
security:
  - bearer: []
  - header: []
  - query: []
  - basic: []

paths:
  /hooks/meta/{account}:
    parameters:
      - { name: account, in: path, required: true, schema: { type: string } }
    get:
      operationId: verifyMetaWebhook
      summary: Meta's verify handshake
      security: []
      parameters:
        - { name: hub.mode, in: query, required: true, schema: { const: subscribe } }
        - { name: hub.verify_token, in: query, required: true, schema: { type: string } }
        - { name: hub.challenge, in: query, required: true, schema: { type: string } }
      responses:
        "200":
          description: The challenge, unchanged.
          content: { text/plain: { schema: { type: string } } }
        "400": { $ref: "#/components/responses/Failure" }
        "403": { $ref: "#/components/responses/Failure" }
    post:
      operationId: receiveMetaWebhook
      summary: Meta's webhook, up to 8 MiB
      security: []
      parameters:
        - name: X-Hub-Signature-256
          in: header
          required: true
          schema: { type: string, pattern: "^sha256=[0-9a-fA-F]{64}$" }
      requestBody:
        required: true
        content: { application/json: { schema: { type: object } } }
      responses:
        "200": { description: The content is on disk. }
        "400": { $ref: "#/components/responses/Failure" }
        "401": { $ref: "#/components/responses/Failure" }
        "413": { $ref: "#/components/responses/Failure" }
        "503": { $ref: "#/components/responses/Failure" }

  /ws:
    get:
      operationId: connect
      summary: The socket; asyncapi.yaml has its query and frames
      responses:
        "101": { description: Upgraded. }
        "400": { $ref: "#/components/responses/Failure" }
        "401": { $ref: "#/components/responses/Failure" }
        "403": { $ref: "#/components/responses/Failure" }
        "503": { $ref: "#/components/responses/Failure" }

  /v1/messages/send:
    post:
      operationId: send
      summary: Reply to a conversation, and wait for the provider's answer
      parameters:
        - name: Idempotency-Key
          in: header
          description: A repeat within the same conversation gets the first result.
          schema: { type: string, minLength: 1, maxLength: 255 }
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Reply" } } }
      responses:
        "200": { $ref: "#/components/responses/ReplyStatus" }
        "202": { $ref: "#/components/responses/ReplyStatus" }
        "400": { $ref: "#/components/responses/SendFailure" }
        "401": { $ref: "#/components/responses/Failure" }
        "403": { $ref: "#/components/responses/SendFailure" }
        "404": { $ref: "#/components/responses/SendFailure" }
        "413": { $ref: "#/components/responses/Failure" }
        "429": { $ref: "#/components/responses/SendFailure" }
        "500": { $ref: "#/components/responses/SendFailure" }
        "502": { $ref: "#/components/responses/ReplyStatus" }
        "503": { $ref: "#/components/responses/SendFailure" }
        "504": { $ref: "#/components/responses/ReplyStatus" }

  /v1/conversations:
    get:
      operationId: listConversations
      summary: Conversations with their window, the most recently active first
      parameters:
        - $ref: "#/components/parameters/poolNumberId"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [conversations, nextCursor]
                properties:
                  conversations: { type: array, items: { $ref: "#/components/schemas/Conversation" } }
                  nextCursor: { $ref: "#/components/schemas/Cursor" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/conversations/{id}:
    parameters:
      - $ref: "#/components/parameters/conversation"
    get:
      operationId: showConversation
      summary: One conversation; its widget token may ask too
      responses:
        "200":
          description: The conversation.
          content: { application/json: { schema: { $ref: "#/components/schemas/Conversation" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/conversations/{id}/messages:
    parameters:
      - $ref: "#/components/parameters/conversation"
    get:
      operationId: listMessages
      summary: A conversation's history; its widget token may ask too
      parameters:
        - { name: order, in: query, schema: { enum: [desc, asc], default: desc } }
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page, in `seq` order.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [messages, pending, nextCursor]
                properties:
                  messages:
                    type: array
                    items: { $ref: "#/components/schemas/Message", required: [seq] }
                  pending:
                    description: Sends that have no outcome yet, oldest first.
                    type: array
                    items: { $ref: "#/components/schemas/OutboundMessage" }
                  nextCursor: { $ref: "#/components/schemas/Cursor" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/conversations/{id}/token:
    parameters:
      - $ref: "#/components/parameters/conversation"
    post:
      operationId: createWidgetToken
      summary: A token that reaches this conversation only
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                ttlSeconds: { type: integer, minimum: 1, maximum: 86400, default: 3600 }
      responses:
        "200":
          description: The token.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [token, expiresAt]
                properties:
                  token: { type: string }
                  expiresAt: { $ref: "#/components/schemas/Time" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/sandbox/messages:
    get:
      operationId: readSandboxPhone
      summary: What a sandbox phone has received
      parameters:
        - { name: from, in: query, required: true, schema: { type: string } }
        - $ref: "#/components/parameters/poolNumberId"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The latest messages, oldest first. The cursor leads to earlier ones.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [messages, nextCursor]
                properties:
                  messages: { type: array, items: { $ref: "#/components/schemas/OutboundMessage" } }
                  nextCursor: { $ref: "#/components/schemas/Cursor" }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: sendFromSandboxPhone
      summary: Play the customer
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [from, text]
              properties:
                from: { type: string, description: A phone number or a BSUID. }
                text: { type: string, minLength: 1, maxLength: 4096 }
                name: { type: string, maxLength: 255 }
                poolNumberId: { type: string, description: Needed when the account has several sandbox numbers. }
                timestamp: { type: integer, minimum: 0, description: Unix seconds. An old one shows a closed window. }
      responses:
        "200":
          description: The message is stored.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [success, messageId, conversationId, poolNumberId]
                properties:
                  success: { const: true }
                  messageId: { type: string }
                  conversationId: { type: string }
                  poolNumberId: { type: string }
        default: { $ref: "#/components/responses/Failure" }

  /v1/groups:
    get:
      operationId: listGroups
      summary: The account's groups, with their lag
      responses:
        "200":
          description: All of them.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [groups]
                properties:
                  groups: { type: array, items: { $ref: "#/components/schemas/Group" } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/groups/{name}:
    parameters:
      - $ref: "#/components/parameters/group"
    delete:
      operationId: deleteGroup
      summary: Forget a group's place and parked events, and close its members
      responses:
        "200":
          description: It is gone.
          content:
            application/json:
              schema: { type: object, required: [success], properties: { success: { const: true } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/groups/{name}/parked:
    parameters:
      - $ref: "#/components/parameters/group"
    get:
      operationId: listParkedEvents
      summary: Events that failed too often, oldest first
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [parked, nextCursor]
                properties:
                  parked:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [seq, attempts, parkedAt, frame]
                      properties:
                        seq: { $ref: "#/components/schemas/Seq" }
                        attempts: { type: integer }
                        parkedAt: { $ref: "#/components/schemas/Time" }
                        frame: { type: [object, "null"], description: As on the socket. Null once it has left the log. }
                  nextCursor: { $ref: "#/components/schemas/Cursor" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/groups/{name}/replay:
    parameters:
      - $ref: "#/components/parameters/group"
    post:
      operationId: replayParkedEvents
      summary: Deliver parked events again, until the group has 2,000 unacknowledged
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                seq: { type: integer, minimum: 1, description: Only this one. }
      responses:
        "200":
          description: How many went back to the group.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [replayed]
                properties:
                  replayed: { type: integer }
        default: { $ref: "#/components/responses/Failure" }

  /v1/kept-items:
    get:
      operationId: listKeptItems
      summary: Parts of signed webhooks that were stored but not delivered, newest first
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The counts, and one page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [counts, items, nextCursor]
                properties:
                  counts:
                    type: object
                    required: [unreadable, unrouted, unhandled]
                    additionalProperties: { type: integer }
                  items:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [reason, detail, receivedAt, payload, payloadBytes]
                      properties:
                        reason: { enum: [unreadable, unrouted, unhandled] }
                        detail: { type: string }
                        receivedAt: { $ref: "#/components/schemas/Time" }
                        payload: { type: string, description: The first 64 KiB. }
                        payloadBytes: { type: integer }
                  nextCursor: { $ref: "#/components/schemas/Cursor" }
        default: { $ref: "#/components/responses/Failure" }

  /healthz:
    get:
      operationId: alive
      summary: The process is running
      security: []
      responses:
        "200": { $ref: "#/components/responses/Healthy" }

  /readyz:
    get:
      operationId: ready
      summary: The store answers, and the node is not stopping
      security: []
      responses:
        "200": { $ref: "#/components/responses/Healthy" }
        "503": { $ref: "#/components/responses/Failure" }

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: "`Authorization: Token <key>` works too." }
    header: { type: apiKey, in: header, name: X-API-Key }
    query: { type: apiKey, in: query, name: apiKey }
    basic: { type: http, scheme: basic, description: The key is the password. }

  parameters:
    conversation: { name: id, in: path, required: true, schema: { type: string } }
    group: { name: name, in: path, required: true, schema: { type: string } }
    poolNumberId: { name: poolNumberId, in: query, schema: { type: string } }
    limit: { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 50 } }
    cursor: { name: cursor, in: query, description: The `nextCursor` of the page before., schema: { type: string } }

  responses:
    Healthy:
      description: All is well.
      content:
        application/json:
          schema: { type: object, required: [status], properties: { status: { const: ok } } }
    Failure:
      description: A refusal. `code` decides the status.
      content: { application/json: { schema: { $ref: "#/components/schemas/Failure" } } }
    ReplyStatus:
      description: What became of the reply.
      content: { application/json: { schema: { $ref: "#/components/schemas/ReplyStatus" } } }
    SendFailure:
      description: A refusal, with `conversationId` once the body has been read.
      content:
        application/json:
          schema:
            anyOf:
              - $ref: "#/components/schemas/Failure"
              - $ref: "#/components/schemas/ReplyStatus"

  schemas:
    Time: { type: string, format: date-time, pattern: '^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$' }
    TimeOrNull:
      anyOf: [{ $ref: "#/components/schemas/Time" }, { type: "null" }]
    Seq: { type: integer, minimum: 0, description: A position in the account's log. }
    Attempt: { type: integer, minimum: 1, description: "In a group: how often this event has been delivered." }
    Cursor: { type: [string, "null"], description: Null on the last page. }

    Code:
      enum:
        - UNAUTHORIZED
        - FORBIDDEN
        - NOT_FOUND
        - METHOD_NOT_ALLOWED
        - INVALID_REQUEST
        - PAYLOAD_TOO_LARGE
        - RATE_LIMITED
        - SERVICE_WINDOW_EXPIRED
        - SEND_FAILED
        - META_UNREACHABLE
        - SEND_OUTCOME_UNKNOWN
        - SEND_PENDING
        - UNAVAILABLE
        - INTERNAL_ERROR

    Failure:
      type: object
      additionalProperties: false
      required: [success, code, error]
      properties:
        success: { const: false }
        code: { $ref: "#/components/schemas/Code" }
        error: { type: string }

    Reply:
      type: object
      required: [conversationId, text]
      properties:
        conversationId: { type: string, description: Alone picks the recipient. }
        text: { type: string, minLength: 1, maxLength: 4096 }
        poolNumberId: { type: string, description: Refused if it is not the conversation's number. }
        toNumber: { type: string, description: Refused if it is not the conversation's customer. }
        idempotencyKey: { type: string, maxLength: 255 }
        requestId: { type: [string, integer], description: On the socket; `reply_status` echoes it. }

    ReplyStatus:
      type: object
      additionalProperties: false
      required: [conversationId, success]
      properties:
        conversationId: { type: [string, "null"], description: Null when the reply named none. }
        success: { type: boolean, description: The provider accepted the message. }
        messageId: { type: string, description: The provider's id. }
        sendId: { type: string, description: "Our id, once the send is recorded." }
        code: { $ref: "#/components/schemas/Code" }
        error: { type: string }
        providerCode: { type: integer, description: Meta's `error.code`. }
        requestId: { type: [string, integer] }
      if: { properties: { success: { const: true } } }
      then: { required: [messageId, sendId] }
      else: { required: [code, error] }

    MessageBase:
      type: object
      required: [messageId, conversationId, poolNumberId, poolNumberPhoneNumber, direction, type, text, body, timestamp]
      properties:
        seq: { $ref: "#/components/schemas/Seq" }
        attempt: { $ref: "#/components/schemas/Attempt" }
        messageId: { type: [string, "null"], description: The provider's id. Null for a send that it has not accepted. }
        conversationId: { type: string }
        poolNumberId: { type: string }
        poolNumberPhoneNumber: { type: string }
        type: { type: string, description: The Cloud API's type. }
        text: { type: string, description: "The text or caption, or empty." }
        body: { type: string, description: The same as `text`. }
        timestamp: { $ref: "#/components/schemas/Time" }
        windowExpiresAt: { $ref: "#/components/schemas/TimeOrNull" }

    InboundMessage:
      description: The Cloud API's other members (`image`, `location`, `context`, ...) stand beside these, unchanged.
      $ref: "#/components/schemas/MessageBase"
      required: [fromNumber]
      properties:
        direction: { const: inbound }
        messageId: { type: string }
        fromNumber: { type: string, description: "With its plus, or a BSUID when the phone is hidden." }
        fromName: { type: string }
        userId: { type: string, description: The sender's BSUID. }
        parentUserId: { type: string }
        username: { type: string }

    OutboundMessage:
      $ref: "#/components/schemas/MessageBase"
      unevaluatedProperties: false
      required: [sendId, status]
      properties:
        direction: { const: outbound }
        sendId: { type: string }
        status: { enum: [queued, unknown, accepted, sent, failed, delivered, read, played] }
        code: { $ref: "#/components/schemas/Code" }
        error: { type: string }
        providerCode: { type: integer }
        errors: { description: The provider's errors from a `failed` status. }

    Message:
      oneOf:
        - $ref: "#/components/schemas/InboundMessage"
        - $ref: "#/components/schemas/OutboundMessage"

    Group:
      type: object
      additionalProperties: false
      required: [name, events, poolNumberId, members, position, lag, unacknowledged, parked, createdAt]
      properties:
        name: { type: string }
        events: { type: array, items: { type: string } }
        poolNumberId: { type: [string, "null"] }
        members: { type: integer }
        position: { type: integer, description: Everything up to this `seq` is acknowledged or parked. }
        lag: { type: integer, description: "Events of any kind in the log after `position`." }
        unacknowledged: { type: integer }
        parked: { type: integer }
        createdAt: { $ref: "#/components/schemas/Time" }

    Conversation:
      type: object
      additionalProperties: false
      required: [conversationId, poolNumberId, poolNumberPhoneNumber, fromNumber, windowOpen, windowExpiresAt, createdAt, lastMessage]
      properties:
        conversationId: { type: string }
        poolNumberId: { type: string }
        poolNumberPhoneNumber: { type: string }
        fromNumber: { type: string }
        fromName: { type: [string, "null"] }
        userId: { type: [string, "null"] }
        username: { type: [string, "null"] }
        windowOpen: { type: boolean }
        windowExpiresAt: { $ref: "#/components/schemas/TimeOrNull" }
        createdAt: { $ref: "#/components/schemas/Time" }
        lastMessage:
          anyOf: [{ $ref: "#/components/schemas/Message" }, { type: "null" }]
