openapi: 3.1.0
info:
  title: Replyline HTTP API
  version: 0.1.0
  description: >-
    The socket's frames are in asyncapi.yaml, and further routes in the other OpenAPI documents
    here. Clients must ignore members that they do not know.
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

  /hooks/360dialog/{number}:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    post:
      operationId: receive360dialogWebhook
      summary: A 360dialog number's webhook, up to 8 MiB
      security: []
      parameters:
        - { name: X-Webhook-Secret, in: header, schema: { type: string } }
        - { name: X-360dialog-Signature, in: header, description: In place of the secret., schema: { type: string } }
      requestBody:
        required: true
        content: { application/json: { schema: { type: object } } }
      responses:
        "200":
          description: The content is on disk.
        default: { $ref: "#/components/responses/Failure" }

  /hooks/360dialog-partner/{account}:
    parameters:
      - { name: account, in: path, required: true, schema: { type: string } }
    post:
      operationId: receivePartnerWebhook
      summary: 360dialog's partner webhook
      security: []
      parameters:
        - { name: X-Webhook-Secret, in: header, schema: { type: string } }
        - { name: X-360dialog-Signature, in: header, description: In place of the secret., schema: { type: string } }
      requestBody:
        required: true
        content: { application/json: { schema: { type: object } } }
      responses:
        "200":
          description: The content is on disk.
        default: { $ref: "#/components/responses/Failure" }

  /hooks/sinch/{number}:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    post:
      operationId: receiveSinchCallback
      summary: A Sinch app's callback, up to 8 MiB
      security: []
      parameters:
        - { name: x-sinch-webhook-signature, in: header, required: true, schema: { type: string } }
        - { name: x-sinch-webhook-signature-nonce, in: header, required: true, schema: { type: string } }
        - { name: x-sinch-webhook-signature-timestamp, in: header, required: true, schema: { type: string } }
      requestBody:
        required: true
        content: { application/json: { schema: { type: object } } }
      responses:
        "200":
          description: The content is on disk.
        default: { $ref: "#/components/responses/Failure" }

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
        - $ref: "#/components/parameters/idempotencyKey"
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
        "409": { $ref: "#/components/responses/ReplyStatus" }
        "413": { $ref: "#/components/responses/Failure" }
        "429": { $ref: "#/components/responses/SendFailure" }
        "500": { $ref: "#/components/responses/SendFailure" }
        "502": { $ref: "#/components/responses/ReplyStatus" }
        "503": { $ref: "#/components/responses/SendFailure" }
        "504": { $ref: "#/components/responses/ReplyStatus" }

  /v1/messages/passthrough:
    post:
      operationId: passThrough
      summary: Send, and get the Cloud API's answer or error
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Reply" } } }
      responses:
        "200":
          description: The provider has accepted it.
          content: { application/json: { schema: { $ref: "#/components/schemas/AppSendResult" } } }
        "202": { $ref: "#/components/responses/AppFailure" }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/messages/app/send:
    post:
      operationId: sendAsApp
      summary: The same as passthrough
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Reply" } } }
      responses:
        "200":
          description: The provider has accepted it.
          content: { application/json: { schema: { $ref: "#/components/schemas/AppSendResult" } } }
        "202": { $ref: "#/components/responses/AppFailure" }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/media/upload:
    post:
      operationId: uploadMedia
      summary: Store a file, to be sent by its id
      requestBody:
        required: true
        content:
          multipart/form-data:
            schema:
              type: object
              required: [file]
              properties: { file: { format: binary }, mimeType: { type: string }, fileName: { type: string } }
          application/json:
            schema:
              type: object
              required: [data]
              properties:
                data: { type: string, description: Base64 or a URL. }
                mimeType: { type: string }
                fileName: { type: string }
      responses:
        "200":
          description: The file is stored.
          content: { application/json: { schema: { $ref: "#/components/schemas/Media", required: [mediaId] } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/media/download/{id}:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: downloadMedia
      summary: A file; a widget token may ask for those of its conversation
      parameters:
        - { name: link, in: query, description: In the links that webhooks get; takes the place of a key., schema: { type: string } }
        - { name: Range, in: header, description: One range of bytes., schema: { type: string } }
      responses:
        "200": { description: The file., content: { "*/*": {} } }
        "206": { description: That part of it., content: { "*/*": {} } }
        "416": { description: The range is outside the file. }
        default: { $ref: "#/components/responses/Failure" }

  /v1/pool-numbers:
    get:
      operationId: listNumbers
      summary: The account's numbers
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Numbers" } } }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/pool-numbers/{id}/templates:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: listTemplates
      summary: The business account's templates, from all of the provider's pages
      parameters:
        - { name: name, in: query, schema: { type: string } }
        - { name: status, in: query, schema: { type: string } }
        - { name: category, in: query, schema: { type: string } }
        - { name: language, in: query, schema: { type: string } }
        - { name: fields, in: query, schema: { type: string } }
        - { name: limit, in: query, schema: { type: string } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Templates" } } }
        default: { $ref: "#/components/responses/AppFailure" }
    post:
      operationId: createTemplate
      summary: Submit a template for review
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [name, language, category] } } }
      responses:
        "200":
          description: The provider's answer.
          content: { application/json: { schema: { type: object, required: [id] } } }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/pool-numbers/{id}/templates/{name}:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
      - { name: name, in: path, required: true, schema: { type: string } }
    get:
      operationId: showTemplate
      summary: Every language of one template
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Templates" } } }
        default: { $ref: "#/components/responses/AppFailure" }
    delete:
      operationId: deleteTemplate
      summary: Delete every language, or the one with `hsm_id`
      parameters:
        - { name: hsm_id, in: query, schema: { type: string } }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/pool-numbers/{id}/profile:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showProfile
      summary: The business profile
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Profile" } } }
        default: { $ref: "#/components/responses/AppFailure" }
    post:
      operationId: updateProfile
      summary: Change the members that are given
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Profile" } } }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/pool-numbers/{id}/health:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showHealth
      summary: Whether the number can send, and why not
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } }
        default: { $ref: "#/components/responses/AppFailure" }

  /v1/pool-numbers/{id}/activations:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: listActivations
      summary: The account's codes on a shared number, newest first
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Activations" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: createActivation
      summary: A code by which one person joins the account
      requestBody:
        content: { application/json: { schema: { type: object, properties: { label: { type: string } } } } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Activation" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/pool-numbers/{id}/activations/{activation}:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
      - { name: activation, in: path, required: true, schema: { type: string } }
    delete:
      operationId: releaseActivation
      summary: End the code, or release who joined with it
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/account-events:
    get:
      operationId: listAccountEvents
      summary: Account events, newest first
      parameters:
        - $ref: "#/components/parameters/poolNumberId"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/AccountEvents" } } }
        default: { $ref: "#/components/responses/Failure" }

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

  /v1/conversations/{id}/handoff:
    parameters:
      - $ref: "#/components/parameters/conversation"
    post:
      operationId: handOff
      summary: Puts a human in charge. A repeat changes nothing.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                reason: { type: string, maxLength: 500, description: For the team. The customer never sees it. }
                team: { type: [string, integer], description: The name or the id of the team that is to have the chat. }
      responses:
        "200": { $ref: "#/components/responses/Control" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/conversations/{id}/handback:
    parameters:
      - $ref: "#/components/parameters/conversation"
    post:
      operationId: handBackToBot
      summary: Ends the conversation's takeover, and its assignment to a teammate or a team
      responses:
        "200": { $ref: "#/components/responses/Control" }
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
              description: In place of `text`, give `media`, or the Cloud API's `type` and its member.
              required: [from]
              properties:
                from: { type: string, description: A phone number or a BSUID. }
                text: { type: string, minLength: 1, maxLength: 4096 }
                name: { type: string, maxLength: 255 }
                userId: { type: string, description: A BSUID beside the phone number. }
                username: { type: string }
                replyTo: { type: string }
                type: { type: string }
                media: { type: string, description: "As in a reply, but of any type." }
                voice: { type: boolean, description: "With audio in `media`: whether it is a voice note. Without this, Ogg is taken for one." }
                mimeType: { type: string }
                fileName: { type: string }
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
                  conversationId: { type: [string, "null"], description: Null when the person is another account's. }
                  poolNumberId: { type: string }
        default: { $ref: "#/components/responses/Failure" }

  /v1/sandbox/statuses:
    post:
      operationId: playStatus
      summary: Play a status of a sent message
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/SandboxStatus" } } }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/sandbox/changes:
    post:
      operationId: playChange
      summary: Play any change of a Cloud API webhook
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/SandboxChange" } } }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/sandbox/phone:
    get:
      operationId: showSandboxPhone
      summary: A sandbox phone's conversation, and the frames that this node's bots got and sent for it
      parameters:
        - { name: from, in: query, required: true, schema: { type: string } }
        - { name: after, in: query, description: The `id` of the last frame that you have., schema: { type: integer, minimum: 0 } }
        - $ref: "#/components/parameters/poolNumberId"
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/SandboxPhone" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/sandbox/window:
    post:
      operationId: ageConversation
      summary: Make a sandbox conversation's window close sooner
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [from]
              properties:
                from: { type: string }
                poolNumberId: { type: string }
                secondsLeft: { type: integer, minimum: 0, maximum: 86400, default: 0 }
      responses:
        "200":
          description: The window as it now is.
          content: { application/json: { schema: { $ref: "#/components/schemas/SandboxWindow" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/{id}:
    parameters:
      - { name: id, in: path, required: true, description: "The provider's id, or a `sendId`.", schema: { type: string } }
    get:
      operationId: showMessage
      summary: One message
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/Message" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/pending:
    get:
      operationId: listPendingSends
      summary: The sends that have no outcome yet, oldest first
      parameters:
        - { name: poolNumberId, in: query, schema: { type: string } }
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page.
          content: { application/json: { schema: { $ref: "#/components/schemas/PendingSends" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/resend:
    post:
      operationId: resendFailed
      summary: Send again, once each, up to 500 of a number's failed sends
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/BulkResend" } } }
      responses:
        "200":
          description: The new sends are recorded. `outgoing_message` has their outcomes.
          content: { application/json: { schema: { $ref: "#/components/schemas/BulkResendResult" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/{id}/resend:
    parameters:
      - { name: id, in: path, required: true, description: The failed send's `sendId`., schema: { type: string } }
    post:
      operationId: resend
      summary: Send a failed message again as a new one; a repeat gets that one's result
      requestBody:
        content:
          application/json:
            schema: { type: object, properties: { waitSeconds: { $ref: "#/components/schemas/WaitSeconds" } } }
      responses:
        "200": { $ref: "#/components/responses/ReplyStatus" }
        "202": { $ref: "#/components/responses/ReplyStatus" }
        default: { $ref: "#/components/responses/SendFailure" }

  /v1/messages/{id}/cancel:
    parameters:
      - { name: id, in: path, required: true, description: The `sendId`., schema: { type: string } }
    post:
      operationId: cancelSend
      summary: Withdraw a send that the provider does not have
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/{id}/trail:
    parameters:
      - { name: id, in: path, required: true, description: "The provider's id, or a `sendId`.", schema: { type: string } }
    get:
      operationId: showTrail
      summary: All that is recorded of a message's way
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/Trail" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/traffic:
    get:
      operationId: showTraffic
      summary: Counts and latencies in 60 periods, oldest first
      parameters:
        - { name: minutes, in: query, schema: { type: integer, minimum: 1, maximum: 43200, default: 60 } }
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/Traffic" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/connections:
    get:
      operationId: listConnections
      summary: The first 1,000 of the account's bots on this node
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/Connections" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/keys:
    get:
      operationId: listKeys
      summary: The account's keys, for an admin
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { $ref: "#/components/schemas/Keys" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: createKey
      summary: Make a key, as an admin
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                name: { type: string, maxLength: 64 }
                inherit: { type: string, description: The id of the key at whose position it starts. }
                app: { type: boolean, description: Makes an `ak_` key. }
      responses:
        "201":
          description: The key is shown only now.
          content: { application/json: { schema: { $ref: "#/components/schemas/NewKey" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/keys/{id}:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    delete:
      operationId: revokeKey
      summary: End a key, its sockets and its widget tokens, as an admin
      responses:
        "200": { $ref: "#/components/responses/Done" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/people/{who}:
    parameters:
      - $ref: "#/components/parameters/person"
    delete:
      operationId: erasePerson
      summary: Erase a person's conversations, events, files and search entries
      responses:
        "200":
          description: What was erased.
          content:
            application/json:
              schema:
                type: object
                required: [conversations, messages, mentions]
                properties: { conversations: { type: integer }, messages: { type: integer }, mentions: { type: integer } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/people/{who}/export:
    parameters:
      - $ref: "#/components/parameters/person"
    get:
      operationId: exportPerson
      summary: All that the account has of a person
      responses:
        "200": { description: JSON documents and files., content: { application/x-tar: {} } }
        default: { $ref: "#/components/responses/Failure" }

  /metrics:
    get:
      operationId: showMetrics
      summary: For Prometheus, with the settings' `metrics_token`
      security: [{ bearer: [] }]
      responses:
        "200": { description: This node's metrics., content: { application/openmetrics-text: {} } }
        default: { $ref: "#/components/responses/Failure" }

  /widget.js:
    get:
      operationId: getWidget
      summary: Defines the element `replyline-chat`
      security: []
      responses:
        "200": { description: The file. }
        "304": { description: Not changed. }
        default: { $ref: "#/components/responses/Failure" }

  /web/{folder}/{file}:
    parameters:
      - { name: folder, in: path, required: true, schema: { type: string } }
      - { name: file, in: path, required: true, schema: { type: string } }
    get:
      operationId: getWebFile
      summary: A file of the console or the widget. Their names are no part of the API.
      security: []
      responses:
        "200": { description: The file. }
        "304": { description: Not changed. }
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
          $ref: "#/components/responses/Done"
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
    idempotencyKey:
      name: Idempotency-Key
      in: header
      description: A repeat within the same conversation gets the first result.
      schema: { type: string, minLength: 1, maxLength: 255 }
    conversation: { name: id, in: path, required: true, description: "With a widget token, `current` is its own.", schema: { type: string } }
    person: { name: who, in: path, required: true, description: A phone number or a BSUID., schema: { type: string } }
    group: { name: name, in: path, required: true, schema: { type: string } }
    poolNumberId: { name: poolNumberId, in: query, schema: { type: string } }
    limit: { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 50 } }
    cursor: { name: cursor, in: query, description: The `nextCursor` of the page before., schema: { type: string } }

  responses:
    Done:
      description: It is done.
      content:
        application/json:
          schema: { type: object, required: [success], properties: { success: { const: true } } }
    AppFailure:
      description: A refusal. One with a code of Meta's keeps Meta's status.
      content: { application/json: { schema: { $ref: "#/components/schemas/AppFailure" } } }
    Control:
      description: Who is in charge now.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [success, inCharge]
            properties:
              success: { const: true }
              inCharge: { $ref: "#/components/schemas/InCharge" }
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
    InCharge: { enum: [bot, human, webhook, nobody], description: Who is to answer a conversation. }
    IfLatest: { type: integer, minimum: 0, description: Refused with `SUPERSEDED` if the customer has written after this `seq`. }
    IfBotInCharge: { type: boolean, description: Refused with `TAKEN_OVER` unless the caller is the bot in charge. }
    InAnswerTo: { type: integer, minimum: 0, description: "The last `seq` that the reply answers, as its sender has said." }
    TextFormat: { enum: [text, markdown], description: "Markdown is converted to WhatsApp's marks, and a long text is split." }
    PartIds: { type: array, items: { type: string } }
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
        - META_ERROR
        - META_UNREACHABLE
        - SEND_OUTCOME_UNKNOWN
        - SEND_PENDING
        - SEND_CANCELLED
        - SUPERSEDED
        - TAKEN_OVER
        - CONFLICT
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
        providerCode: { type: integer }

    AppFailure:
      type: object
      required: [success, code, error]
      properties:
        success: { const: false }
        code: { $ref: "#/components/schemas/Code" }
        sendId: { type: string }
        error:
          description: Meta's own `error`, when it refused.
          type: object
          required: [code, message]
          properties: { code: { type: [string, integer] }, message: { type: string } }

    SendResult:
      type: object
      required: [success, messageId]
      properties:
        success: { const: true }
        messageId: { type: string, description: "For a receipt, the message that was marked." }
        messageStatus: { const: held_for_quality_assessment }
        conversationId: { type: string }
        sendId: { type: string }
        messageIds: { $ref: "#/components/schemas/PartIds", description: "For Markdown: the provider's ids of the parts that it accepted." }
        sendIds: { $ref: "#/components/schemas/PartIds", description: "For Markdown: our ids of all the parts." }
        inAnswerTo: { $ref: "#/components/schemas/InAnswerTo" }

    AppSendResult:
      $ref: "#/components/schemas/SendResult"
      unevaluatedProperties: false
      properties:
        messaging_product: { const: whatsapp }
        contacts: { type: array, items: { type: object, required: [input] } }
        messages: { type: array, items: { type: object, required: [id, message_status] } }

    Reply:
      type: object
      description: >-
        The content is `text`, `media`, a generic `message`, or the Cloud API's `type` with its member. With `status` or
        `typing_indicator` it is a read receipt instead.
      properties:
        conversationId: { type: string, description: Alone picks the recipient. `whatsapp_reply` needs it. }
        poolNumberId: { type: string, description: Refused if it is not the conversation's number. }
        to: { type: [string, integer], description: "A phone number or BSUID. Refused if it is not the conversation's customer." }
        toNumber: { type: string, description: The same as `to`. }
        recipient: { type: string, description: The same as `to`. }
        text: { type: [string, object], minLength: 1, description: "Up to 4,096 characters, or in Markdown up to 10 messages." }
        type: { enum: [text, image, video, audio, document, sticker, location, contacts, reaction, interactive, template] }
        media: { type: string, description: "A `mediaId`, a URL, or base64." }
        message: { $ref: "#/components/schemas/GenericMessage" }
        mimeType: { type: string }
        fileName: { type: string }
        caption: { type: string, maxLength: 1024 }
        replyTo: { type: string, description: The `messageId` to quote; or give the Cloud API's `context`. }
        biz_opaque_callback_data: { type: string, maxLength: 512 }
        status: { const: read }
        message_id: { type: string, description: The message to mark. By default the customer's latest. }
        typing_indicator: { type: object }
        idempotencyKey: { type: string, maxLength: 255 }
        waitSeconds: { $ref: "#/components/schemas/WaitSeconds" }
        ifLatest: { $ref: "#/components/schemas/IfLatest" }
        ifBotInCharge: { $ref: "#/components/schemas/IfBotInCharge" }
        inAnswerTo: { $ref: "#/components/schemas/InAnswerTo" }
        format: { $ref: "#/components/schemas/TextFormat" }
        requestId: { type: [string, integer], description: On the socket; `reply_status` echoes it. }

    WaitSeconds:
      description: How long a reply may wait while the provider is not taking messages. By default the number's `send_wait`.
      type: integer
      minimum: 0
      maximum: 86400

    PendingSends:
      type: object
      required: [messages, nextCursor]
      properties:
        messages:
          type: array
          items:
            type: object
            description: An outbound message, with two more members.
            required: [sendId, conversationId, poolNumberId, text, waitUntil, waitingSince]
            properties:
              waitUntil: { $ref: "#/components/schemas/TimeOrNull" }
              waitingSince: { $ref: "#/components/schemas/TimeOrNull" }
        nextCursor: { $ref: "#/components/schemas/Cursor" }

    BulkResend:
      type: object
      required: [from]
      properties:
        poolNumberId: { type: string, description: Needed when the account has several numbers. }
        from: { type: string, format: date-time }
        to: { type: string, format: date-time, description: Not included. By default now. }
        providerCodes:
          description: Only failures with these codes. By default, those of outages and throttles.
          type: array
          maxItems: 100
          items: { type: integer, minimum: 0 }
        waitSeconds: { $ref: "#/components/schemas/WaitSeconds" }
        cursor: { type: string, description: "The last answer's `nextCursor`. Give its `to` too." }

    BulkResendResult:
      type: object
      required: [resent, refused, to, nextCursor]
      properties:
        resent:
          type: array
          items:
            type: object
            required: [resendOf, sendId]
            properties: { resendOf: { type: string }, sendId: { type: string } }
        refused:
          type: array
          items:
            type: object
            required: [resendOf, code, error]
            properties:
              resendOf: { type: string }
              code: { $ref: "#/components/schemas/Code" }
              error: { type: string }
        to: { $ref: "#/components/schemas/Time" }
        nextCursor: { $ref: "#/components/schemas/Cursor" }

    GenericMessage:
      description: One kind, as in Sinch's Conversation API. Each of the last three takes its place if it has `WHATSAPP`.
      type: object
      properties:
        text_message: { type: object, required: [text] }
        media_message: { type: object, required: [url] }
        choice_message: { type: object, required: [choices] }
        card_message: { type: object }
        carousel_message: { type: object, required: [cards] }
        location_message: { type: object, required: [coordinates] }
        list_message: { type: object, required: [title, sections] }
        contact_info_message: { type: object, required: [name] }
        template_message: { type: object, required: [channel_template] }
        explicit_channel_message: { type: object }
        channel_specific_message: { type: object }
        explicit_channel_omni_message: { type: object }

    ReplyStatus:
      type: object
      additionalProperties: false
      required: [conversationId, success]
      properties:
        conversationId: { type: [string, "null"], description: Null when the reply named none. }
        success: { type: boolean, description: The provider accepted the message. }
        messageId: { type: string, description: The provider's id. }
        messageStatus: { const: held_for_quality_assessment }
        sendId: { type: string, description: "Our id, once the send is recorded." }
        messageIds: { $ref: "#/components/schemas/PartIds", description: "For Markdown: the provider's ids of the parts that it accepted." }
        sendIds: { $ref: "#/components/schemas/PartIds", description: "For Markdown: our ids of all the parts." }
        inAnswerTo: { $ref: "#/components/schemas/InAnswerTo" }
        code: { $ref: "#/components/schemas/Code" }
        error: { type: string }
        providerCode: { type: integer, description: Meta's `error.code`. }
        requestId: { type: [string, integer] }
      if: { properties: { success: { const: true } } }
      then: { required: [messageId] }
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
        text: { type: string, description: "The words that were typed or tapped, or empty." }
        body: { type: string, description: The same as `text`. }
        timestamp: { $ref: "#/components/schemas/Time" }
        windowExpiresAt: { $ref: "#/components/schemas/TimeOrNull" }
        source: { enum: [echo, history, standby], description: Missing for a live message. }
        media: { $ref: "#/components/schemas/Media" }
        transcript: { $ref: "#/components/schemas/Transcript" }
        image: { $ref: "#/components/schemas/CloudFile" }
        video: { $ref: "#/components/schemas/CloudFile" }
        audio: { $ref: "#/components/schemas/CloudFile" }
        document: { $ref: "#/components/schemas/CloudFile" }
        sticker: { $ref: "#/components/schemas/CloudFile" }
        contacts: { type: array, items: { type: object } }
        reaction:
          type: object
          required: [messageId]
          properties:
            messageId: { type: string }
            emoji: { type: string, minLength: 1, description: Missing when the reaction is taken back. }
        context:
          type: object
          properties:
            id: { type: string, description: The quoted message. }
            from: { type: string }
            forwarded: { type: boolean }
            frequently_forwarded: { type: boolean }
            referred_product: { type: object, description: Makes the message a product enquiry. }

    Transcript:
      type: string
      description: >-
        The words in a customer's voice note, if the relay has `[transcription]`. Missing when there is none, or none
        yet: one that comes after the deadline makes no event, and is in the history.

    CloudFile:
      type: object
      properties:
        id: { type: string }
        mime_type: { type: string }
        caption: { type: string }
        voice: { type: boolean }
        animated: { type: boolean }

    Media:
      type: object
      required: [mimeType, byteSize]
      properties:
        mediaId: { type: string, minLength: 21, maxLength: 21 }
        downloadUrl: { type: string, pattern: ^/v1/media/download/ }
        mimeType: { type: string }
        byteSize: { type: integer, description: Zero until it is stored. }
        fileName: { type: string }
        pending: { const: true, description: It is still being fetched; `downloadUrl` waits for it. }
        unavailable: { const: true }
      oneOf: [{ required: [mediaId, downloadUrl] }, { required: [unavailable] }]

    Choice:
      type: object
      properties: { id: { type: string }, title: { type: string }, description: { type: string } }

    InboundMessage:
      description: A type that is not listed here comes whole, in a member of its name.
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
        group_id: { type: string }
        choice_response_message:
          description: The message is a tap on, or the number of, a choice in a generic message.
          type: object
          additionalProperties: false
          required: [message_id, send_id, postback_data, title]
          properties:
            message_id: { type: [string, "null"], description: The `messageId` of the message with the choice. }
            send_id: { type: string }
            postback_data: { type: string }
            title: { type: string }
        referral: { type: object, description: The ad or post that led here. }
        errors: { type: array, description: Why a message is `unsupported`. }
        location:
          type: object
          properties:
            latitude: { type: number }
            longitude: { type: number }
            name: { type: string }
            address: { type: string }
        button: { type: object, properties: { text: { type: string }, payload: { type: string } } }
        interactive:
          type: object
          properties:
            type: { type: string }
            button_reply: { $ref: "#/components/schemas/Choice" }
            list_reply: { $ref: "#/components/schemas/Choice" }
            nfm_reply:
              type: object
              properties:
                response_json: { type: [object, string], description: A string only when it is not valid JSON. }
        order:
          type: object
          properties:
            catalog_id: { type: string }
            product_items:
              type: array
              items:
                type: object
                properties:
                  product_retailer_id: { type: string }
                  quantity: { type: number }
                  item_price: { type: number }
                  currency: { type: string }
        edit: { type: object, properties: { original_message_id: { type: string }, message: { type: object } } }
        revoke: { type: object, properties: { original_message_id: { type: string } } }
        system: { type: object, properties: { type: { type: string }, body: { type: string } } }

    OutboundMessage:
      description: The Cloud API's members of the message that was sent stand beside these.
      $ref: "#/components/schemas/MessageBase"
      required: [sendId, status, author]
      properties:
        direction: { const: outbound }
        author: { enum: [bot, teammate, widget, business_app, other_responder] }
        inAnswerTo: { $ref: "#/components/schemas/InAnswerTo" }
        sendId: { type: string }
        status: { enum: [queued, unknown, held_for_quality_assessment, accepted, sent, failed, delivered, read, played] }
        code: { $ref: "#/components/schemas/Code" }
        error: { type: string }
        providerCode: { type: integer }
        errors: { description: The provider's errors from a `failed` status. }

    Message:
      oneOf:
        - $ref: "#/components/schemas/InboundMessage"
        - $ref: "#/components/schemas/OutboundMessage"

    AccountEvent:
      type: object
      additionalProperties: false
      required: [seq, poolNumberId, type, field, event, timestamp, value]
      properties:
        seq: { $ref: "#/components/schemas/Seq" }
        attempt: { $ref: "#/components/schemas/Attempt" }
        poolNumberId: { type: [string, "null"] }
        type:
          enum: [template_status, template_quality, template_category, template_components, number_quality,
                 number_name, limits, review, violation, restriction, flow, alert, account, channel,
                 cancellation, group, preferences, call, sync, sending, error, other]
        field: { type: string, description: "The Cloud API's `field`, or the partner webhook's `event`." }
        event: { type: [string, "null"] }
        timestamp: { $ref: "#/components/schemas/Time" }
        value: { description: "The provider's `value` or `data`, unchanged." }

    AccountEvents:
      type: object
      additionalProperties: false
      required: [events, nextCursor]
      properties:
        events: { type: array, items: { $ref: "#/components/schemas/AccountEvent" } }
        nextCursor: { $ref: "#/components/schemas/Cursor" }

    Numbers:
      type: object
      required: [poolNumbers]
      properties:
        poolNumbers:
          type: array
          items:
            type: object
            required: [id, phoneNumber, provider, shared]
            properties:
              id: { type: string }
              phoneNumber: { type: string }
              provider: { type: string }
              shared: { type: boolean }

    Activation:
      type: object
      additionalProperties: false
      required: [id, code, link, label, status, fromNumber, expiresAt, joinedAt]
      properties:
        id: { type: string }
        code: { type: string }
        link: { type: string, description: Opens WhatsApp with the code typed. }
        label: { type: [string, "null"] }
        status: { enum: [waiting, expired, joined, released] }
        fromNumber: { type: [string, "null"], description: Who joined. }
        expiresAt: { $ref: "#/components/schemas/Time" }
        joinedAt: { $ref: "#/components/schemas/TimeOrNull" }

    Activations:
      type: object
      additionalProperties: false
      required: [activations, nextCursor]
      properties:
        activations: { type: array, items: { $ref: "#/components/schemas/Activation" } }
        nextCursor: { $ref: "#/components/schemas/Cursor" }

    WindowEvent:
      type: object
      additionalProperties: false
      required: [seq, conversationId, poolNumberId, fromNumber, windowExpiresAt]
      properties:
        seq: { $ref: "#/components/schemas/Seq" }
        attempt: { $ref: "#/components/schemas/Attempt" }
        conversationId: { type: string }
        poolNumberId: { type: string }
        fromNumber: { type: string }
        windowExpiresAt: { $ref: "#/components/schemas/Time" }

    Templates:
      type: object
      required: [data, paging]
      properties:
        data: { type: array, items: { type: object, description: As the Cloud API gives it. } }
        paging: { type: object, description: There is no further page. }

    Profile:
      type: object
      properties:
        about: { type: string, maxLength: 139 }
        address: { type: string, maxLength: 256 }
        description: { type: string, maxLength: 512 }
        email: { type: string, maxLength: 128 }
        websites: { type: array, maxItems: 2, items: { type: string } }
        vertical: { type: string }
        profile_picture_url: { type: string, readOnly: true }
        profile_picture_handle: { type: string, writeOnly: true }

    Health:
      type: object
      required: [poolNumberId, canSendMessage, qualityRating, entities]
      properties:
        canSendMessage: { type: string, examples: [AVAILABLE, LIMITED, BLOCKED] }
        qualityRating: { type: [string, "null"] }
        entities:
          type: array
          items:
            type: object
            required: [entityType, id, canSendMessage, errors, additionalInfo]
            properties:
              errors: { type: array, items: { type: object, required: [code, description, possibleSolution] } }

    SandboxStatus:
      type: object
      required: [messageId, status]
      properties:
        messageId: { type: string }
        status: { enum: [sent, delivered, read, played, failed] }
        errors: { type: array }
        pricing: { type: object }
        poolNumberId: { type: string }

    SandboxChange:
      type: object
      required: [field, value]
      properties: { field: { type: string }, value: { type: object }, poolNumberId: { type: string } }

    SandboxPhone:
      type: object
      additionalProperties: false
      required: [conversationId, readThrough, isTyping, frames]
      properties:
        conversationId: { type: [string, "null"] }
        readThrough: { type: [string, "null"], description: The latest message that the business has marked as read. }
        isTyping: { type: boolean, description: The typing indicator is up. }
        frames:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, timestamp, direction, text, truncated]
            properties:
              id: { type: integer }
              timestamp: { $ref: "#/components/schemas/Time" }
              direction: { enum: [to_bot, from_bot] }
              text: { type: string }
              truncated: { type: boolean }

    SandboxWindow:
      type: object
      additionalProperties: false
      required: [conversationId, windowExpiresAt]
      properties:
        conversationId: { type: string }
        windowExpiresAt: { $ref: "#/components/schemas/TimeOrNull" }

    Trail:
      type: object
      additionalProperties: false
      required: [message, storedAt, sentBy, routedTo, deliveries, statuses, answer]
      properties:
        message: { $ref: "#/components/schemas/Message" }
        storedAt: { $ref: "#/components/schemas/TimeOrNull", description: When its event was written. }
        sentBy: { type: [string, "null"] }
        routedTo: { enum: [bots, agent, webhook, nobody, null] }
        deliveries:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [kind, name, state]
            properties:
              kind: { enum: [bot, group, webhook, user] }
              name: { type: string }
              state: { enum: [waiting, confirmed, unacknowledged, acknowledged, parked, succeeded, failed, abandoned, received] }
              timestamp: { $ref: "#/components/schemas/Time" }
              error: { type: [string, "null"] }
        statuses:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [status, timestamp, storedAt, errors]
            properties:
              status: { type: string }
              timestamp: { $ref: "#/components/schemas/Time" }
              storedAt: { $ref: "#/components/schemas/Time" }
              errors: {}
        answer:
          description: For a customer's message, the trail of the business's next one.
          anyOf: [{ $ref: "#/components/schemas/Trail" }, { type: "null" }]

    Percentiles:
      type: [object, "null"]
      additionalProperties: false
      required: [p50, p95]
      properties: { p50: { type: integer }, p95: { type: integer } }

    Traffic:
      type: object
      additionalProperties: false
      required: [periodSeconds, periods]
      properties:
        periodSeconds: { type: integer }
        periods:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [start, received, sent, failed, answerMs, sendMs, estimated]
            properties:
              start: { $ref: "#/components/schemas/Time" }
              received: { type: integer }
              sent: { type: integer }
              failed: { type: integer }
              answerMs: { $ref: "#/components/schemas/Percentiles" }
              sendMs: { $ref: "#/components/schemas/Percentiles" }
              estimated: { type: boolean }

    Connections:
      type: object
      additionalProperties: false
      required: [count, cluster, connections]
      properties:
        count: { type: integer }
        cluster: { type: boolean, description: Other nodes may have further ones. }
        connections:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [keyId, name, poolNumberId, conversationId, group, events, connectedAt, lag]
            properties:
              keyId: { type: string }
              name: { type: string }
              poolNumberId: { type: [string, "null"] }
              conversationId: { type: [string, "null"] }
              group: { type: [string, "null"] }
              events: { type: array, items: { type: string } }
              connectedAt: { $ref: "#/components/schemas/Time" }
              lag: { type: [integer, "null"], description: Null in a group or on one conversation. }

    Keys:
      type: object
      additionalProperties: false
      required: [keys]
      properties:
        keys:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, name, hint, origin, position, createdAt, revokedAt]
            properties:
              id: { type: string }
              name: { type: string }
              hint: { type: string }
              origin: { enum: [settings, command, demo] }
              position: { type: [integer, "null"] }
              createdAt: { $ref: "#/components/schemas/Time" }
              revokedAt: { $ref: "#/components/schemas/TimeOrNull" }

    NewKey:
      type: object
      additionalProperties: false
      required: [id, key]
      properties: { id: { type: string }, key: { type: string } }

    Group:
      type: object
      additionalProperties: false
      required: [name, events, poolNumberId, members, position, lag, unacknowledged, parked, createdAt]
      properties:
        name: { type: string }
        events: { type: array, items: { type: string } }
        poolNumberId: { type: [string, "null"] }
        agentId: { type: [string, "null"], description: The agent whose key made the group. }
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
        inCharge: { $ref: "#/components/schemas/InCharge" }
        agentId: { type: [string, "null"], description: "The bot in charge, if it is an agent." }
        handoffReason: { type: [string, "null"], description: Why the bot handed it off. Null for a widget token. }
        windowOpen: { type: boolean }
        windowExpiresAt: { $ref: "#/components/schemas/TimeOrNull" }
        createdAt: { $ref: "#/components/schemas/Time" }
        lastMessage:
          anyOf: [{ $ref: "#/components/schemas/Message" }, { type: "null" }]
