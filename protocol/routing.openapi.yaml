openapi: 3.1.0
info:
  title: Replyline routing API
  version: 0.1.0
  description: Routing, agents and webhooks, in the shapes of Wassist's API. The last slash of a path is optional.
  license: { name: MIT OR Apache-2.0, identifier: MIT OR Apache-2.0 }
servers:
  - url: http://127.0.0.1:8080
security:
  - header: []

paths:
  /api/v1/phone-numbers/:
    get:
      operationId: listPhoneNumbers
      summary: The account's numbers, and the shared ones
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/PhoneNumber" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/phone-numbers/{number}/:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    get:
      operationId: showPhoneNumber
      summary: One number, by its digits or its id
      responses:
        "200": { $ref: "#/components/responses/PhoneNumber" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/phone-numbers/{number}/subscribe/:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    post:
      operationId: subscribeNumber
      summary: Route the number to a webhook
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/NumberChange", required: [webhookId] } } }
      responses:
        "200": { $ref: "#/components/responses/PhoneNumber" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/phone-numbers/{number}/connect-agent/:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    post:
      operationId: connectAgent
      summary: Route the number to an agent, or with null to the account's bots
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/NumberChange", required: [agentId] } } }
      responses:
        "200": { $ref: "#/components/responses/PhoneNumber" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/phone-numbers/{number}/unsubscribe/:
    parameters:
      - { name: number, in: path, required: true, schema: { type: string } }
    post:
      operationId: unsubscribeNumber
      summary: Only store the number's messages
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/NumberChange" } } }
      responses:
        "200": { $ref: "#/components/responses/PhoneNumber" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/:
    get:
      operationId: findConversations
      summary: Conversations, the most recently active first
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
        - { name: agent, in: query, schema: { type: string } }
        - { name: whatsappNumber, in: query, schema: { type: string } }
        - { name: contact, in: query, schema: { type: string } }
        - { name: status, in: query, schema: { enum: [active, closed] } }
        - { name: hasUnread, in: query, schema: { type: boolean } }
        - { name: lastMessageAfter, in: query, schema: { type: string } }
        - { name: lastMessageBefore, in: query, schema: { type: string } }
        - { name: ordering, in: query, description: "Without a leading minus, the order is reversed.", schema: { type: string } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/RoutedConversation" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    post:
      operationId: startConversation
      summary: Find or start a conversation, with a template if one is given
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ConversationStart" } } }
      responses:
        "201": { $ref: "#/components/responses/RoutedConversation" }
        "202": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showRoutedConversation
      summary: One conversation
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/subscribe/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: subscribeConversation
      summary: Route the conversation to a webhook
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [webhookId] } } }
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/unsubscribe/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: unsubscribeConversation
      summary: Go back to the number's default
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/routing/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    put:
      operationId: routeConversation
      summary: Set or clear the conversation's override
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Override" } } }
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/takeover/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: takeOver
      summary: Keep bots and agents quiet
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/Takeover" } } }
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/handback/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: handBack
      summary: End a takeover
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/messages/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: sliceMessages
      summary: Messages, newest first
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
        - { name: ordering, in: query, schema: { enum: [createdAt, -createdAt] } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/RoutedMessage" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    post:
      operationId: sendRoutedMessage
      summary: Send, and wait for the provider's answer
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Draft" } } }
      responses:
        "201":
          description: The provider has accepted it.
          content: { application/json: { schema: { $ref: "#/components/schemas/RoutedMessage" } } }
        "202":
          description: It is recorded, and its outcome is not known yet.
          content: { application/json: { schema: { $ref: "#/components/schemas/RoutedMessage" } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/read/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: markRead
      summary: Mark the customer's latest message as read
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/typing/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: showTyping
      summary: Mark it as read, and show that a reply is being typed
      responses:
        "200": { $ref: "#/components/responses/RoutedConversation" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/conversations/{id}/prompt/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: prompt
      summary: Always refused, since the relay hosts no language model
      responses:
        "400": { $ref: "./openapi.yaml#/components/responses/Failure" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/agents/:
    get:
      operationId: listAgents
      summary: The account's agents
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/Agent" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    post:
      operationId: createAgent
      summary: Make an agent, with its key
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AgentChange", required: [name] } } }
      responses:
        "201": { $ref: "#/components/responses/Agent" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/agents/byoa/:
    post:
      operationId: bringOwnAgent
      summary: Make an agent that is reached over HTTP
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AgentChange", required: [webhookUrl] } } }
      responses:
        "201": { $ref: "#/components/responses/Agent" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/agents/{id}/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showAgent
      summary: One agent
      responses:
        "200": { $ref: "#/components/responses/Agent" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    patch:
      operationId: changeAgent
      summary: Change the members that are given
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AgentChange" } } }
      responses:
        "200": { $ref: "#/components/responses/Agent" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    delete:
      operationId: deleteAgent
      summary: Delete an agent and revoke its key
      responses:
        "204":
          description: It is gone.
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/agents/{id}/rotate-key/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: rotateAgentKey
      summary: Replace the agent's key
      responses:
        "200": { $ref: "#/components/responses/Agent" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/callback/{token}:
    parameters:
      - { name: token, in: path, required: true, schema: { type: string } }
    post:
      operationId: replyAsAgent
      summary: Further replies of an agent; the path is the credential
      security: []
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AgentReplies" } } }
      responses:
        "200":
          description: The provider has accepted each.
          content: { application/json: { schema: { type: object, required: [success, messageIds] } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhooks/:
    get:
      operationId: listWebhooks
      summary: The account's webhooks
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/Webhook" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    post:
      operationId: createWebhook
      summary: Make a webhook, which gets events from now on
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/WebhookChange", required: [url] } } }
      responses:
        "201":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Webhook", required: [secret] } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhooks/{id}/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showWebhook
      summary: One webhook
      responses:
        "200": { $ref: "#/components/responses/Webhook" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    patch:
      operationId: changeWebhook
      summary: Change the members that are given
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/WebhookChange" } } }
      responses:
        "200": { $ref: "#/components/responses/Webhook" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    put:
      operationId: putWebhook
      summary: The same as PATCH
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/WebhookChange" } } }
      responses:
        "200": { $ref: "#/components/responses/Webhook" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }
    delete:
      operationId: deleteWebhook
      summary: Delete a webhook, its backlog and its attempts
      responses:
        "204":
          description: It is gone.
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhooks/{id}/test/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: pingWebhook
      summary: Post a test, and tell how it went
      responses:
        "200": { $ref: "#/components/responses/Delivery" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhooks/{id}/rotate-secret/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: rotateSecret
      summary: Replace the secret
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/Rotation" } } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Webhook", required: [secret] } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhook-deliveries/:
    get:
      operationId: listDeliveries
      summary: Attempts, newest first
      parameters:
        - $ref: "./openapi.yaml#/components/parameters/limit"
        - $ref: "#/components/parameters/offset"
        - { name: webhookId, in: query, schema: { type: string } }
        - { name: status, in: query, schema: { enum: [succeeded, failed, abandoned] } }
      responses:
        "200":
          description: The result.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slice", properties: { results: { items: { $ref: "#/components/schemas/Delivery" } } } } } }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhook-deliveries/{id}/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    get:
      operationId: showDelivery
      summary: One attempt
      responses:
        "200": { $ref: "#/components/responses/Delivery" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

  /api/v1/webhook-deliveries/{id}/replay/:
    parameters:
      - { name: id, in: path, required: true, schema: { type: string } }
    post:
      operationId: replayDelivery
      summary: Post its event once more, now, under a new delivery id
      responses:
        "200": { $ref: "#/components/responses/Delivery" }
        default: { $ref: "./openapi.yaml#/components/responses/Failure" }

webhooks:
  wassist:
    post:
      summary: The default format
      parameters:
        - $ref: "#/components/parameters/webhookId"
        - $ref: "#/components/parameters/webhookTimestamp"
        - $ref: "#/components/parameters/webhookSignature"
        - { name: X-Wassist-Event, in: header, required: true, schema: { type: string } }
        - { name: X-Wassist-Delivery, in: header, required: true, schema: { type: string } }
        - { name: X-Wassist-Timestamp, in: header, required: true, schema: { type: string } }
        - { name: X-Wassist-Signature, in: header, required: true, schema: { type: string } }
      requestBody:
        content: { application/json: { schema: { anyOf: [{ $ref: "#/components/schemas/WassistEvent" }, { $ref: "#/components/schemas/Notice" }] } } }
      responses:
        2XX:
          description: Any 2xx settles the delivery.
  pipes:
    post:
      summary: Pipes.bot's format
      parameters:
        - $ref: "#/components/parameters/webhookId"
        - $ref: "#/components/parameters/webhookTimestamp"
        - $ref: "#/components/parameters/webhookSignature"
        - { name: X-Pipes-Signature, in: header, required: true, schema: { type: string } }
      requestBody:
        content: { application/json: { schema: { anyOf: [{ $ref: "#/components/schemas/PipesEvent" }, { $ref: "#/components/schemas/Notice" }] } } }
      responses:
        2XX:
          description: Any 2xx settles the delivery.
  meta:
    post:
      summary: The Cloud API's format
      parameters:
        - $ref: "#/components/parameters/webhookId"
        - $ref: "#/components/parameters/webhookTimestamp"
        - $ref: "#/components/parameters/webhookSignature"
        - { name: X-Hub-Signature-256, in: header, required: true, schema: { type: string } }
      requestBody:
        content: { application/json: { schema: { anyOf: [{ $ref: "#/components/schemas/CloudEvent" }, { $ref: "#/components/schemas/Notice" }] } } }
      responses:
        2XX:
          description: Any 2xx settles the delivery.
  agent:
    post:
      summary: A message for an agent that is reached over HTTP
      parameters:
        - $ref: "#/components/parameters/webhookId"
        - $ref: "#/components/parameters/webhookTimestamp"
        - $ref: "#/components/parameters/webhookSignature"
      requestBody:
        content: { application/json: { schema: { anyOf: [{ $ref: "#/components/schemas/AgentRequest" }, { $ref: "#/components/schemas/Notice" }] } } }
      responses:
        2XX:
          description: The body is the reply.
          content: { application/json: { schema: { $ref: "#/components/schemas/AgentReplies" } } }

components:
  securitySchemes:
    header: { type: apiKey, in: header, name: X-API-Key, description: Or any of the other ways in openapi.yaml. }

  parameters:
    offset: { name: offset, in: query, schema: { type: integer, minimum: 0, default: 0 } }
    webhookId: { name: webhook-id, in: header, required: true, description: The same in every retry., schema: { type: string } }
    webhookTimestamp: { name: webhook-timestamp, in: header, required: true, schema: { type: integer } }
    webhookSignature: { name: webhook-signature, in: header, required: true, schema: { type: string } }

  responses:
    PhoneNumber:
      description: The number.
      content: { application/json: { schema: { $ref: "#/components/schemas/PhoneNumber" } } }
    RoutedConversation:
      description: The conversation.
      content: { application/json: { schema: { $ref: "#/components/schemas/RoutedConversation" } } }
    Agent:
      description: The agent.
      content: { application/json: { schema: { $ref: "#/components/schemas/Agent" } } }
    Webhook:
      description: The webhook.
      content: { application/json: { schema: { $ref: "#/components/schemas/Webhook" } } }
    Delivery:
      description: The attempt.
      content: { application/json: { schema: { $ref: "#/components/schemas/Delivery" } } }

  schemas:
    Mode: { enum: [agent, webhook, sandbox, null] }
    Named: { type: [object, "null"], required: [id, name] }
    Contact:
      type: object
      required: [phoneNumber, name]
      properties:
        phoneNumber: { type: string, description: "With its plus, or a BSUID when the phone is hidden." }
        name: { type: [string, "null"] }
    EventName:
      enum: [message.received, message.sent, message.status, account.event, subscription.message.received,
             subscription.activated, subscription.revoked, subscription.service_window.expiring,
             subscription.service_window.closed]

    Slice:
      type: object
      required: [count, next, previous, results]
      properties:
        count: { type: integer }
        next: { type: [string, "null"] }
        previous: { type: [string, "null"] }
        results: { type: array }

    PhoneNumber:
      type: object
      additionalProperties: false
      required: [id, number, whatsappPhoneNumberId, whatsappBusinessAccount, activeAgent, defaultRouting, defaultWebhook, isSandbox]
      properties:
        id: { type: string }
        number: { type: string, pattern: "^[0-9]+$" }
        whatsappPhoneNumberId: { type: string }
        whatsappBusinessAccount: { $ref: "#/components/schemas/Named" }
        activeAgent: { $ref: "#/components/schemas/Named" }
        defaultRouting: { $ref: "#/components/schemas/Mode" }
        defaultWebhook: { $ref: "#/components/schemas/Named", required: [url] }
        isSandbox: { type: boolean, description: It is a shared number. }

    NumberChange:
      type: object
      properties:
        webhookId: { type: string }
        agentId: { type: [string, "null"] }
        applyToExisting: { type: boolean, default: true }

    RoutedConversation:
      type: object
      additionalProperties: false
      required: [id, contact, activeAgent, whatsappNumber, chatWindowRemainingTime, lastMessage, isHumanTakeover,
                 active, routing, webhookId, routingOverride, createdAt]
      properties:
        id: { type: string }
        contact: { $ref: "#/components/schemas/Contact" }
        activeAgent: { $ref: "#/components/schemas/Named" }
        whatsappNumber: { type: [object, "null"], required: [id, number, isSandbox] }
        chatWindowRemainingTime: { type: integer, minimum: 0, description: Seconds. }
        lastMessage: { type: [object, "null"], required: [body, createdAt, role] }
        isHumanTakeover: { type: boolean, description: "It is taken over, or assigned to a teammate or a team." }
        inCharge: { $ref: "./openapi.yaml#/components/schemas/InCharge" }
        active: { type: boolean, description: Its window is open. }
        routing: { $ref: "#/components/schemas/Mode" }
        webhookId: { type: [string, "null"] }
        routingOverride: { type: boolean }
        createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }

    ConversationStart:
      type: object
      required: [toNumber]
      properties:
        toNumber: { type: string }
        fromNumber: { type: string, description: Needed when the account has several numbers. }
        agentId: { type: string }
        message: { $ref: "#/components/schemas/Draft", required: [template] }

    Override:
      type: object
      required: [mode]
      properties:
        mode: { enum: [agent, webhook, null], description: Null clears the override. }
        webhookId: { type: [string, "null"], description: "With `webhook`, and only then." }
        agentId: { type: [string, "null"], description: With `agent`. Without it or with null it is the number's. }

    Takeover:
      type: object
      properties:
        durationMinutes: { type: integer, minimum: 1, maximum: 527040, description: By default until the handback. }

    RoutedMessage:
      type: object
      additionalProperties: false
      required: [id, waId, role, type, status, createdAt, replyTo, text, image, cta, listSelection, template, unified, quickReply]
      properties:
        id: { type: string }
        waId: { type: [string, "null"], description: The provider's id. }
        role: { enum: [user, assistant, system] }
        type: { enum: [text, image, cta_button, list_selection, template, unified, quick_reply] }
        status: { enum: [sent, delivered, read, failed, null] }
        error: { type: [string, "null"] }
        createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }
        replyTo: { type: [string, "null"], description: The `waId` of the quoted message. }
        content: { type: object, description: The whole message in the Cloud API's shape. }
        transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }
        text: { type: [object, "null"], required: [body] }
        image: { type: [object, "null"], required: [url, caption] }
        cta: { type: [object, "null"], required: [body, buttonText, url, image] }
        listSelection: { type: [object, "null"] }
        template: { type: [object, "null"] }
        unified: { type: [object, "null"], required: [body, footer, media, buttons] }
        quickReply: { type: [object, "null"], required: [text, quickReplyId] }

    Draft:
      type: object
      required: [type]
      properties:
        type: { enum: [text, template, cta, unified] }
        text: { type: object, required: [body] }
        template:
          type: object
          required: [name]
          properties:
            language: { type: string, description: By default the first that is approved. }
            variables: { type: object, description: "The lists `body`, `header` and `buttons`." }
        cta: { type: object, required: [body, buttonText, url], properties: { image: { type: object, required: [url] } } }
        unified:
          type: object
          properties:
            text: { type: string, maxLength: 1024 }
            footer: { type: string, maxLength: 60 }
            media: { type: object, required: [url] }
            buttons:
              type: array
              maxItems: 3
              items:
                type: object
                required: [type, text]
                properties: { type: { enum: [url, quick_reply] }, url: { type: string }, quickReplyId: { type: string } }

    Agent:
      type: object
      additionalProperties: false
      required: [id, name, webhookUrl, webhookId, createdAt]
      properties:
        id: { type: string }
        name: { type: string }
        webhookUrl: { type: [string, "null"] }
        webhookId: { type: [string, "null"], description: Names its deliveries in the webhook routes. }
        apiKey: { type: string, description: Only when it has just been made. }
        secret: { type: string, description: Signs its deliveries. Only when `webhookUrl` has just been set. }
        createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }

    AgentChange:
      type: object
      properties: { name: { type: string, maxLength: 255 }, webhookUrl: { type: [string, "null"] } }

    AgentRequest:
      type: object
      additionalProperties: false
      required: [message, image, phone_number, reply_callback, conversation_id, message_id, name, type, media, content]
      properties:
        message: { type: string }
        image: { type: [string, "null"] }
        phone_number: { type: string }
        reply_callback: { type: string }
        conversation_id: { type: string }
        message_id: { type: string }
        name: { type: [string, "null"] }
        type: { type: string }
        media: { $ref: "#/components/schemas/Links" }
        transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }
        content: { type: object }

    AgentReply:
      type: object
      properties:
        content: { type: string }
        image: { type: string }
        video: { type: string }
        audio: { type: string }
        document: { type: string }
        contact: { type: object, required: [name, phone_number] }
        location: { type: object, required: [latitude, longitude] }
    AgentReplies:
      oneOf:
        - $ref: "#/components/schemas/AgentReply"
        - { type: array, maxItems: 20, items: { $ref: "#/components/schemas/AgentReply" } }

    Webhook:
      type: object
      additionalProperties: false
      required: [id, name, url, events, format, active, disabledAt, disabledReason, consecutiveFailures, pausedUntil, lag, waiting, createdAt]
      properties:
        id: { type: string }
        name: { type: string }
        url: { type: string }
        events: { type: array, items: { $ref: "#/components/schemas/EventName" } }
        format: { enum: [wassist, pipes, meta, sinch, agent] }
        secret: { type: string, description: Only at creation and rotation. }
        active: { type: boolean }
        disabledAt: { $ref: "./openapi.yaml#/components/schemas/TimeOrNull" }
        disabledReason: { type: [string, "null"] }
        consecutiveFailures: { type: integer }
        pausedUntil: { $ref: "./openapi.yaml#/components/schemas/TimeOrNull" }
        lag: { type: integer, description: Events of any kind in the log after its saved place. }
        waiting: { type: integer, description: Deliveries before that place that are still to be made. }
        createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }

    WebhookChange:
      type: object
      properties:
        name: { type: string, maxLength: 255 }
        url: { type: string }
        events: { type: array, items: { $ref: "#/components/schemas/EventName" } }
        format: { enum: [wassist, pipes, meta, sinch], default: wassist, description: Fixed at creation. }
        secret: { type: string, minLength: 16, maxLength: 255, description: By default one is made. }
        active: { type: boolean }

    Rotation:
      type: object
      properties:
        overlapSeconds:
          description: How long `webhook-signature` has the old secret's signature too.
          type: integer
          minimum: 0
          maximum: 604800
          default: 0

    Delivery:
      type: object
      additionalProperties: false
      required: [id, webhookId, deliveryId, event, seq, conversationId, attempt, status, createdAt, durationMs,
                 responseStatus, responseBody, error, nextAttemptAt]
      properties:
        id: { type: string }
        webhookId: { type: string }
        deliveryId: { type: string, format: uuid, description: Its `webhook-id` header. }
        event: { type: string }
        seq: { type: [integer, "null"] }
        conversationId: { type: [string, "null"] }
        attempt: { type: integer, minimum: 1 }
        status: { enum: [succeeded, failed, abandoned] }
        createdAt: { $ref: "./openapi.yaml#/components/schemas/Time" }
        durationMs: { type: integer }
        responseStatus: { type: [integer, "null"] }
        responseBody: { type: [string, "null"], description: The first KiB. }
        error: { type: [string, "null"] }
        nextAttemptAt: { $ref: "./openapi.yaml#/components/schemas/TimeOrNull" }

    Links:
      description: Each works without a key for 7 days.
      type: array
      items: { type: object, required: [url, mimeType] }

    WassistEvent:
      type: object
      additionalProperties: false
      required: [event, timestamp, seq, phoneNumber, conversationId, message]
      properties:
        event: { $ref: "#/components/schemas/EventName" }
        timestamp: { $ref: "./openapi.yaml#/components/schemas/Time" }
        seq: { $ref: "./openapi.yaml#/components/schemas/Seq" }
        phoneNumber: { type: [string, "null"], description: The business number. }
        conversationId: { type: [string, "null"] }
        from: { type: string }
        contact: { $ref: "#/components/schemas/Contact" }
        message:
          type: [object, "null"]
          required: [id, waId, body, media, buttons, type, content]
          properties:
            media: { $ref: "#/components/schemas/Links" }
            transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }
            buttons: { type: array, maxItems: 1, description: The button or row that was tapped. }
            content: { type: object, description: The Cloud API's members. }
            status: { type: string, description: In `message.sent`. }
        routing: { $ref: "#/components/schemas/Mode" }
        webhookId: { type: string, description: The webhook that is being told. }
        status: { type: object, required: [id, waId, status, errors, pricing] }
        account: { type: object, required: [type] }
        windowExpiresAt: { $ref: "./openapi.yaml#/components/schemas/Time" }

    CloudEvent:
      type: object
      required: [object, entry]
      properties:
        object: { const: whatsapp_business_account }
        entry:
          type: array
          minItems: 1
          maxItems: 1
          items:
            type: object
            required: [id, time, changes]
            properties:
              changes: { type: array, minItems: 1, maxItems: 1, items: { type: object, required: [field, value] } }

    PipesEvent:
      $ref: "#/components/schemas/CloudEvent"
      required: [pipes]
      properties:
        pipes:
          type: object
          required: [conversationId, poolNumberId, seq]
          properties:
            media: { $ref: "./openapi.yaml#/components/schemas/Media" }
            transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }

    Notice:
      anyOf:
        - { type: object, required: [event, timestamp, message], properties: { event: { const: test.ping } } }
        - { type: object, required: [test, source], description: The ping of the format `pipes`. }
        - description: The events from `from` through `to` left the log before they were delivered.
          type: object
          required: [event, timestamp, from, to]
          properties: { event: { const: log.gap } }
