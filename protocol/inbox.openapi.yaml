openapi: 3.1.0
info:
  title: Replyline's team inbox
  version: 0.1.0
  description: >-
    get.chat's Integration API. Every path under /api/v1/ works without its last slash, and every body
    may also be a form or a multipart form.
  license: { name: MIT OR Apache-2.0, identifier: MIT OR Apache-2.0 }
servers:
  - url: http://127.0.0.1:8080
security:
  - token: []
  - session: []
  - providerKey: []

paths:
  "/":
    get:
      operationId: openInboxSocket
      security: []
      responses: { "101": { description: The socket in asyncapi.yaml. }, "200": { description: "Without an upgrade, the console.", content: { text/html: {} } }, "304": { description: Not changed. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/login/":
    get:
      operationId: showSignInForm
      security: []
      responses: { "200": { description: Found., content: { text/html: {} } }, default: { "$ref": "#/components/responses/InboxFailure" } }
    post:
      operationId: signIn
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [username, password]
              properties: { username: { type: string }, password: { type: string }, csrfmiddlewaretoken: { type: string } }
      responses:
        "302": { description: Done. }
        default: { "$ref": "#/components/responses/InboxFailure" }
        "400": { description: "The form again, with the reason." }
        "429": { description: The form again. }
  "/api/v1/":
    get:
      operationId: listInboxRoots
      security: []
      responses:
        "200": { description: Found., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/auth/token/":
    post:
      operationId: createAuthToken
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema: { type: object, required: [username, password], properties: { username: { type: string }, password: { type: string } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxToken" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/auth/logout/":
    get:
      operationId: signOutByGet
      responses:
        "200": { description: Found., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: signOut
      responses:
        "200": { description: Done., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/activate/{code}/":
    parameters: [{ name: code, in: path, required: true, schema: { type: string } }]
    get:
      operationId: activateUserByGet
      security: []
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { type: object, properties: { token: { type: string }, detail: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: activateUser
      security: []
      responses:
        "200":
          description: Done.
          content: { application/json: { schema: { type: object, properties: { token: { type: string }, detail: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/users/":
    get:
      operationId: listUsers
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createNewUser
      requestBody:
        required: true
        content: { application/json: { schema: { allOf: [{ "$ref": "#/components/schemas/InboxUserChange" }, { required: [username] }] } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/users/current/":
    get:
      operationId: retrieveCurrentUser
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/users/password/change/":
    put:
      operationId: changeMyPassword
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [current_password, new_password]
              properties: { current_password: { type: string }, new_password: { type: string } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/users/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveUser
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: updateUser
      requestBody:
        required: true
        content: { application/json: { schema: { allOf: [{ "$ref": "#/components/schemas/InboxUserChange" }, { required: [username] }] } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: partialUpdateUser
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUserChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxUser" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/users/{id}/password/change/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    put:
      operationId: changeUserPassword
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [password], properties: { password: { type: string } } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/groups/":
    get:
      operationId: listGroups
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxGroup" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createGroup
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroupChange" } } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroup" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/groups/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveGroup
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroup" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: updateGroup
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroupChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroup" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: partialUpdateGroup
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroupChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxGroup" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete: { operationId: deleteGroup, responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } } }
  "/api/v1/chats/":
    get:
      operationId: listChats
      parameters:
        - { name: chat_tag_id, in: query, schema: { type: integer, minimum: 0 } }
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxSearch" }
        - { "$ref": "#/components/parameters/inboxAssignedToMe" }
        - { "$ref": "#/components/parameters/inboxAssignedGroup" }
        - { name: unassigned, in: query, schema: { type: boolean } }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxChat" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/chats/{wa_id}/":
    parameters: [{ name: wa_id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: retrieveChat
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxChat" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/persons/":
    get:
      operationId: listPersons
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxSearch" }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxPerson" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/persons/{wa_id}/":
    parameters: [{ name: wa_id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: retrievePerson
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxPerson" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/chat_assignment/{wa_id}/":
    parameters: [{ name: wa_id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: retrieveChatAssignment
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxAssignment" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: updateChatAssignment
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxAssignmentChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxAssignment" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: partialUpdateChatAssignment
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxAssignmentChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxAssignment" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/chat_assignment_events/":
    get:
      operationId: listChatAssignmentEvents
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxWaId" }
        - { "$ref": "#/components/parameters/inboxNumber" }
        - { "$ref": "#/components/parameters/inboxSinceTime" }
        - { "$ref": "#/components/parameters/inboxBeforeTime" }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxAssignmentEvent" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/messages/":
    get:
      operationId: listMessages
      parameters:
        - { "$ref": "#/components/parameters/inboxWaId" }
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxNumber" }
        - { "$ref": "#/components/parameters/inboxSinceTime" }
        - { "$ref": "#/components/parameters/inboxBeforeTime" }
        - { "$ref": "#/components/parameters/inboxSearch" }
        - { "$ref": "#/components/parameters/inboxMarkAsReceived" }
        - { "$ref": "#/components/parameters/inboxAssignedToMe" }
        - { "$ref": "#/components/parameters/inboxAssignedGroup" }
        - { name: unassigned, in: query, schema: { type: boolean } }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxMessage" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createMessage
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [wa_id]
              properties:
                wa_id: { type: string }
                type: { enum: [text, image, video, audio, document, sticker, location, template, hsm, interactive, reaction, contacts] }
                text: { type: object }
                image: { type: object }
                video: { type: object }
                audio: { type: object }
                document: { type: object }
                sticker: { type: object }
                location: { type: object }
                template: { type: object }
                hsm: { type: object }
                interactive: { type: object }
                reaction: { type: object }
                contacts: { type: array, items: { type: object } }
                context: { type: object }
      responses:
        "201":
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [waba_response]
                properties:
                  waba_response:
                    type: object
                    required: [messages]
                    properties: { messages: { type: array, items: { type: object, required: [id], properties: { id: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
        "453": { "$ref": "#/components/responses/InboxFailure" }
        "202": { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/messages/{wa_id}/":
    parameters: [{ name: wa_id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: listMessagesOfChat
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxNumber" }
        - { "$ref": "#/components/parameters/inboxSinceTime" }
        - { "$ref": "#/components/parameters/inboxBeforeTime" }
        - { "$ref": "#/components/parameters/inboxSearch" }
        - { "$ref": "#/components/parameters/inboxMarkAsReceived" }
        - { "$ref": "#/components/parameters/inboxAssignedToMe" }
        - { "$ref": "#/components/parameters/inboxAssignedGroup" }
        - { name: unassigned, in: query, schema: { type: boolean } }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxMessage" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/mark_as_received/":
    post:
      operationId: createReceivedMessageMark
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [timestamp, customer_wa_id]
              properties: { timestamp: { type: integer, minimum: 0 }, customer_wa_id: { type: string } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/tags/":
    get:
      operationId: listTags
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxTag" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createTag
      requestBody:
        required: true
        content:
          application/json:
            schema: { type: object, required: [name], properties: { name: { type: string }, web_inbox_color: { type: [string, "null"] } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTag" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/tags/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    delete: { operationId: destroyTag, responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } } }
  "/api/v1/chat_tagging/":
    post:
      operationId: createChatTagging
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [tag, chat]
              properties: { tag: { type: integer, minimum: 0 }, chat: { type: string }, extra: { type: [object, "null"] } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTagging" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/chat_tagging/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveChatTagging
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTagging" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete:
      operationId: destroyChatTagging
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/chat_tagging_events/":
    get:
      operationId: listChatTaggingEvents
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxWaId" }
        - { "$ref": "#/components/parameters/inboxNumber" }
        - { "$ref": "#/components/parameters/inboxSinceTime" }
        - { "$ref": "#/components/parameters/inboxBeforeTime" }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxTaggingEvent" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/message_tagging/":
    post:
      operationId: createMessageTagging
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [tag, message]
              properties: { tag: { type: integer, minimum: 0 }, message: { type: string }, extra: { type: [object, "null"] } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTagging" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/message_tagging/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveMessageTagging
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTagging" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete:
      operationId: destroyMessageTagging
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/message_tagging_events/":
    get:
      operationId: listMessageTaggingEvents
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxWaId" }
        - { "$ref": "#/components/parameters/inboxNumber" }
        - { "$ref": "#/components/parameters/inboxSinceTime" }
        - { "$ref": "#/components/parameters/inboxBeforeTime" }
        - { "$ref": "#/components/parameters/inboxMessageId" }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxTaggingEvent" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/saved_responses/":
    get:
      operationId: listSavedResponses
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxSavedResponse" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createSavedResponse
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxSavedResponse" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/saved_responses/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    delete:
      operationId: deleteSavedResponse
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/rules/":
    get:
      operationId: listRules
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxRule" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createRule
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRuleChange" } } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRule" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/rules/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveRule
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRule" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: updateRule
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRuleChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRule" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: partialUpdateRule
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRuleChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxRule" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete: { operationId: deleteRule, responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } } }
  "/api/v1/rule_engine/":
    get:
      operationId: retrieveRuleEngine
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxEngine" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: setRuleEngine
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [url]
              properties: { url: { type: string }, headers: { type: object, additionalProperties: { type: string } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxEngine" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete:
      operationId: removeRuleEngine
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/waba_webhooks/":
    get:
      operationId: listWabaWebhooks
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxWebhook" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createWabaWebhook
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxWebhookChange" } } } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxWebhook" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/waba_webhooks/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    get:
      operationId: retrieveWabaWebhook
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxWebhook" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: updateWabaWebhook
      requestBody: { required: true, content: { application/json: { schema: { "$ref": "#/components/schemas/InboxWebhookChange" } } } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxWebhook" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete:
      operationId: deleteWabaWebhook
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/media/":
    post:
      operationId: createMediaFile
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [file_encoded]
              properties: { file_encoded: { type: string, description: "A file in a multipart form, or base64." } }
      responses:
        "201":
          description: Done.
          content:
            application/json: { schema: { type: object, required: [id, file], properties: { id: { type: string }, file: { type: string } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/media/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: retrieveMediaFile
      parameters: [{ name: link, in: query, schema: { type: string } }]
      responses:
        "200": { description: Found., content: { "*/*": {} } }
        default: { "$ref": "#/components/responses/InboxFailure" }
        "206": { description: A range. }
        "416": { description: No such range. }
  "/api/v1/templates/":
    get:
      operationId: listTemplates
      parameters:
        - { "$ref": "#/components/parameters/inboxLimit" }
        - { "$ref": "#/components/parameters/inboxOffset" }
        - { "$ref": "#/components/parameters/inboxNumber" }
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxTemplate" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: createTemplate
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, category, language, components]
              properties:
                name: { type: string }
                category: { type: string }
                language: { type: string }
                components: { type: array, items: { type: object } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxTemplate" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/templates/{name}/":
    parameters: [{ name: name, in: path, required: true, schema: { type: string } }]
    delete:
      operationId: destroyTemplate
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/settings/business/profile/":
    get:
      operationId: retrieveBusinessProfileSettings
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200": { description: Found., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxProfile" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: partialUpdateBusinessProfileSettings
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                address: { type: string }
                description: { type: string }
                email: { type: string }
                vertical: { type: string }
                websites: { type: array, items: { type: string } }
      responses:
        "200": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxProfile" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/settings/profile/about/":
    get:
      operationId: retrieveProfileAbout
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    patch:
      operationId: updateProfileAbout
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
      responses:
        "200":
          description: Done.
          content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    put:
      operationId: replaceProfileAbout
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
      responses:
        "200":
          description: Done.
          content: { application/json: { schema: { type: object, required: [text], properties: { text: { type: string } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/settings/profile/photo/":
    get:
      operationId: retrieveProfilePhoto
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses: { "200": { description: Found., content: { "image/*": {} } }, default: { "$ref": "#/components/responses/InboxFailure" } }
    post:
      operationId: updateProfilePhoto
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [file_encoded]
              properties: { file_encoded: { type: string, description: "A file in a multipart form, or base64." } }
      responses:
        "201": { description: Done., content: { application/json: { schema: { type: object } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    delete:
      operationId: deleteProfilePhoto
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/contacts/":
    get:
      operationId: listContacts
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxSearch" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                type: object
                required: [count, next, results, errors]
                properties:
                  count: { type: [integer, "null"] }
                  next: { type: [string, "null"] }
                  results: { type: array, items: { "$ref": "#/components/schemas/InboxContact" } }
                  errors: { "$ref": "#/components/schemas/InboxContactFaults" }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/contacts/verify/":
    post:
      operationId: verifyContacts
      requestBody:
        required: true
        content:
          application/json: { schema: { type: object, required: [contacts], properties: { contacts: { type: array, items: { type: string } } } } }
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [contacts]
                properties:
                  contacts:
                    type: array
                    items:
                      type: object
                      required: [input, status]
                      properties: { input: { type: string }, wa_id: { type: string }, status: { enum: [valid, invalid] } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/contacts/{wa_id}/":
    parameters: [{ name: wa_id, in: path, required: true, schema: { type: string } }]
    get:
      operationId: resolveContact
      parameters: [{ "$ref": "#/components/parameters/inboxNumber" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                type: object
                required: [person, contact_provider_results, errors]
                properties:
                  person: { anyOf: [{ "$ref": "#/components/schemas/InboxPerson" }, { type: "null" }] }
                  contact_provider_results: { type: array, items: { "$ref": "#/components/schemas/InboxContact" } }
                  errors: { "$ref": "#/components/schemas/InboxContactFaults" }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/contact_providers/":
    get:
      operationId: listContactProviders
      parameters: [{ "$ref": "#/components/parameters/inboxLimit" }, { "$ref": "#/components/parameters/inboxOffset" }]
      responses:
        "200":
          description: Found.
          content:
            application/json:
              schema:
                allOf:
                  - { "$ref": "#/components/schemas/InboxPage" }
                  - { properties: { results: { type: array, items: { "$ref": "#/components/schemas/InboxContactProvider" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
    post:
      operationId: connectContactProvider
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [type]
              properties:
                type: { enum: [google, hubspot, address_book] }
                name: { type: string }
                file_encoded: { type: string, description: "A file in a multipart form, or base64." }
                encoding: { type: string, description: "The file's encoding, such as windows-1251." }
                access_token: { type: string }
                client_id: { type: string }
                client_secret: { type: string }
                refresh_token: { type: string }
                base_url: { type: string }
                token_url: { type: string }
      responses:
        "201": { description: Done., content: { application/json: { schema: { "$ref": "#/components/schemas/InboxContactProvider" } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }
  "/api/v1/contact_providers/{id}/":
    parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
    delete:
      operationId: disconnectContactProvider
      responses: { "204": { description: Done. }, default: { "$ref": "#/components/responses/InboxFailure" } }
  "/api/v1/plugins/read_only_data/":
    get:
      operationId: retrieveReadOnlyData
      parameters: [{ name: type, in: query, required: true, schema: { enum: [google, hubspot, address_book] } }]
      responses:
        "200":
          description: Found.
          content: { application/json: { schema: { type: object, required: [response], properties: { response: { type: object } } } } }
        default: { "$ref": "#/components/responses/InboxFailure" }

webhooks:
  inbox:
    post:
      summary: A user's webhook
      parameters:
        - { name: webhook-id, in: header, required: true, schema: { type: string } }
        - { name: webhook-timestamp, in: header, required: true, schema: { type: string } }
        - { name: webhook-signature, in: header, required: true, schema: { type: string } }
      requestBody: { content: { application/json: { schema: { "$ref": "#/components/schemas/InboxNews" } } } }
      responses: { "2XX": { description: "Any 2xx settles the delivery, and marks its messages as received." } }
  rules:
    post:
      summary: A custom rule engine
      parameters:
        - { name: webhook-id, in: header, required: true, schema: { type: string } }
        - { name: webhook-timestamp, in: header, required: true, schema: { type: string } }
        - { name: webhook-signature, in: header, required: true, schema: { type: string } }
      requestBody: { content: { application/json: { schema: { "$ref": "#/components/schemas/InboxNews" } } } }
      responses:
        "2XX":
          description: "The assignments to make, if any."
          content:
            application/json:
              schema:
                type: object
                properties:
                  assignment:
                    type: array
                    items:
                      type: object
                      properties:
                        message_id: { type: string }
                        chat_id: { type: string }
                        user: { type: integer }
                        group: { type: integer }
                        group_assign_method: { enum: [let_group_decide, round_robin, null] }

components:
  securitySchemes:
    token: { type: apiKey, in: header, name: Authorization, description: "Token <token>" }
    session: { type: apiKey, in: cookie, name: sessionid, description: Writes also need X-CSRFToken. }
    providerKey: { type: apiKey, in: header, name: D360-Api-Key }
  parameters:
    inboxLimit: { name: limit, in: query, schema: { type: integer, minimum: 0, default: 100 }, description: "0 and anything over 5000 mean 5000." }
    inboxOffset: { name: offset, in: query, schema: { type: integer, minimum: 0 } }
    inboxSearch: { name: search, in: query, schema: { type: string } }
    inboxWaId: { name: wa_id, in: query, schema: { type: string } }
    inboxMessageId: { name: message_id, in: query, schema: { type: string } }
    inboxSinceTime: { name: since_time, in: query, schema: { type: integer, minimum: 0 }, description: "Unix seconds, inclusive." }
    inboxBeforeTime: { name: before_time, in: query, schema: { type: integer, minimum: 0 }, description: "Unix seconds, exclusive." }
    inboxAssignedToMe: { name: assigned_to_me, in: query, schema: { type: boolean } }
    inboxAssignedGroup: { name: assigned_group, in: query, schema: { type: integer, minimum: 0 } }
    inboxMarkAsReceived: { name: mark_as_received, in: query, schema: { enum: [0, 1] } }
    inboxNumber: { name: number, in: query, schema: { type: string }, description: A business number's id or phone number. }
  responses:
    InboxFailure:
      description: A refusal. 453 means that the 24-hour window is closed.
      content:
        application/json:
          schema:
            type: object
            required: [detail, reason, code]
            properties: { detail: { type: string }, reason: { type: string }, code: { type: string }, waba_response: { type: object } }
  schemas:
    InboxPage:
      type: object
      required: [count, next, previous, results]
      properties: { count: { type: integer }, next: { type: [string, "null"] }, previous: { type: [string, "null"] }, results: { type: array } }
    InboxToken: { type: object, required: [token], properties: { token: { type: string } } }
    InboxGroup:
      type: object
      required: [id, name]
      properties: { id: { type: integer }, name: { type: string }, users: { type: array, items: { type: integer } } }
    InboxGroupChange: { type: object, properties: { name: { type: string }, users: { type: array, items: { type: integer, minimum: 0 } } } }
    InboxUser:
      type: object
      required: [url, id, username, first_name, last_name, email, is_active, profile, groups, permissions]
      properties:
        url: { type: string }
        id: { type: integer }
        username: { type: string }
        first_name: { type: string }
        last_name: { type: string }
        email: { type: string }
        is_active: { type: boolean }
        profile: { type: object, required: [role], properties: { role: { enum: [admin, user, app] } } }
        groups: { type: array, items: { "$ref": "#/components/schemas/InboxGroup" } }
        permissions:
          type: object
          required: [can_use_tags, can_read_chats, can_write_to_chats]
          properties:
            can_use_tags: { type: boolean }
            can_read_chats: { enum: [all, group, own] }
            can_write_to_chats: { enum: [all, group, own] }
        activation_url: { type: string }
    InboxUserChange:
      type: object
      properties:
        username: { type: string, pattern: "^[A-Za-z0-9]{1,150}$" }
        first_name: { type: string }
        last_name: { type: string }
        email: { type: string }
        is_active: { type: boolean }
        profile: { type: object, properties: { role: { enum: [admin, user, app] } } }
        groups:
          type: array
          items: { anyOf: [{ type: integer, minimum: 0 }, { type: object, required: [id], properties: { id: { type: integer, minimum: 0 } } }] }
        permissions:
          type: object
          properties:
            can_use_tags: { type: boolean }
            can_read_chats: { enum: [all, group, own] }
            can_write_to_chats: { enum: [all, group, own] }
    InboxPerson:
      type: object
      required: [wa_id, waba_payload, initials, last_message_timestamp]
      properties:
        wa_id: { type: string }
        waba_payload:
          type: object
          required: [wa_id, profile]
          properties: { wa_id: { type: string }, profile: { type: object, required: [name], properties: { name: { type: string } } } }
        initials: { type: string }
        last_message_timestamp: { type: [integer, "null"] }
    InboxTag:
      type: object
      required: [id, name, web_inbox_color]
      properties:
        id: { type: integer }
        name: { type: string }
        web_inbox_color: { type: [string, "null"] }
        tagging_id: { type: integer }
        extra: { type: [object, "null"] }
    InboxPayload:
      type: object
      required: [id, type, timestamp]
      properties: { id: { type: string }, type: { type: string }, timestamp: { type: string }, from: { type: string }, to: { type: string } }
    InboxQuote:
      type: object
      required: [id, waba_payload, waba_statuses, contact, from_us, sender, customer_wa_id, number, status, failure]
      properties:
        id: { type: string }
        waba_payload: { "$ref": "#/components/schemas/InboxPayload" }
        waba_statuses:
          type: object
          required: [sent, delivered, read]
          properties: { sent: { type: integer }, delivered: { type: integer }, read: { type: integer } }
        contact: { "$ref": "#/components/schemas/InboxPerson" }
        from_us: { type: boolean }
        sender: { anyOf: [{ "$ref": "#/components/schemas/InboxUser" }, { type: "null" }] }
        customer_wa_id: { type: string }
        number: { type: string }
        status: { type: [string, "null"] }
        failure: { type: [string, "null"] }
        media: { type: [object, "null"], description: "The file's type, size, name and state, as in a frame." }
        transcript: { $ref: "./openapi.yaml#/components/schemas/Transcript" }
        source: { type: [string, "null"], description: "`echo`, `history` or `standby`." }
        author: { enum: [bot, teammate, widget, business_app, other_responder, null], description: Null for a customer's message. }
    InboxMessage:
      allOf:
        - { "$ref": "#/components/schemas/InboxQuote" }
        - { type: object, required: [received, tags, context], properties: { received: { type: boolean }, tags: { type: array, items: { "$ref": "#/components/schemas/InboxTag" } }, context: { anyOf: [{ "$ref": "#/components/schemas/InboxQuote" }, { type: "null" }] } } }
    InboxChat:
      type: object
      required: [contact, new_messages, wa_id, last_message, assigned_to_user, assigned_group, tags, number, conversation_id]
      properties:
        contact: { "$ref": "#/components/schemas/InboxPerson" }
        new_messages: { type: integer }
        wa_id: { type: string }
        last_message: { anyOf: [{ "$ref": "#/components/schemas/InboxMessage" }, { type: "null" }] }
        assigned_to_user: { anyOf: [{ "$ref": "#/components/schemas/InboxUser" }, { type: "null" }] }
        assigned_group: { anyOf: [{ "$ref": "#/components/schemas/InboxGroup" }, { type: "null" }] }
        tags: { type: array, items: { "$ref": "#/components/schemas/InboxTag" } }
        number: { type: string }
        conversation_id: { type: string }
        in_charge: { "$ref": "./openapi.yaml#/components/schemas/InCharge" }
        handoff_reason: { type: [string, "null"] }
        bot_capped: { "$ref": "./openapi.yaml#/components/schemas/ReachedCap" }
        opted_out_at: { "$ref": "./openapi.yaml#/components/schemas/TimeOrNull" }
        is_blocked: { type: boolean }
    InboxAssignment:
      type: object
      required: [wa_id, assigned_to_user, assigned_group]
      properties: { wa_id: { type: string }, assigned_to_user: { type: [integer, "null"] }, assigned_group: { type: [integer, "null"] } }
    InboxAssignmentChange:
      type: object
      properties: { assigned_to_user: { type: [integer, "null"], minimum: 0 }, assigned_group: { type: [integer, "null"], minimum: 0 } }
    InboxAssignmentEvent:
      type: object
      required: [timestamp, wa_id, assigned_to_user_set, assigned_to_user_was_cleared, assigned_group_set, assigned_group_was_cleared, done_by]
      properties:
        timestamp: { type: integer }
        wa_id: { type: string }
        assigned_to_user_set: { anyOf: [{ "$ref": "#/components/schemas/InboxUser" }, { type: "null" }] }
        assigned_to_user_was_cleared: { type: boolean }
        assigned_group_set: { anyOf: [{ "$ref": "#/components/schemas/InboxGroup" }, { type: "null" }] }
        assigned_group_was_cleared: { type: boolean }
        done_by: { anyOf: [{ "$ref": "#/components/schemas/InboxUser" }, { type: "null" }] }
    InboxTagging:
      type: object
      required: [id, tag, extra]
      properties:
        id: { type: integer }
        tag: { type: integer }
        chat: { type: string }
        message: { type: string }
        extra: { type: [object, "null"] }
    InboxTaggingEvent:
      type: object
      required: [timestamp, action, tag, chat, extra, done_by]
      properties:
        timestamp: { type: integer }
        action: { enum: [added, removed] }
        tag: { "$ref": "#/components/schemas/InboxTag" }
        chat: { type: string }
        message: { type: string }
        extra: { type: [object, "null"] }
        done_by: { anyOf: [{ "$ref": "#/components/schemas/InboxUser" }, { type: "null" }] }
    InboxSavedResponse:
      type: object
      required: [id, text, created_by, timestamp]
      properties: { id: { type: integer }, text: { type: string }, created_by: { type: [string, "null"] }, timestamp: { type: integer } }
    InboxRule:
      type: object
      required: [id, tag, user, group, group_assign_method]
      properties:
        id: { type: integer }
        tag: { type: [integer, "null"] }
        user: { type: [integer, "null"] }
        group: { type: [integer, "null"] }
        group_assign_method: { enum: [let_group_decide, round_robin, null] }
    InboxRuleChange:
      type: object
      properties:
        tag: { type: [integer, "null"], minimum: 0 }
        user: { type: [integer, "null"], minimum: 0 }
        group: { type: [integer, "null"], minimum: 0 }
        group_assign_method: { enum: [let_group_decide, round_robin, null] }
    InboxEngine:
      type: object
      required: [type]
      properties:
        type: { enum: [default, custom] }
        url: { type: string }
        header_names: { type: array, items: { type: string } }
        secret: { type: string }
        webhook_id: { type: string }
        recent_faults:
          type: array
          items: { type: object, required: [timestamp, error], properties: { timestamp: { type: integer }, error: { type: string } } }
    InboxWebhook:
      type: object
      required:
        - id
        - user
        - url
        - secret
        - webhook_id
        - consecutive_failures
        - waiting
        - disabled_because
        - on_incoming_message
        - on_outgoing_message
        - on_status
        - on_assigned
      properties:
        id: { type: integer }
        user:
          type: object
          required: [id, username, url]
          properties: { id: { type: integer }, username: { type: string }, url: { type: string } }
        url: { type: string }
        secret: { type: string }
        webhook_id: { type: string }
        consecutive_failures: { type: integer }
        waiting: { type: integer }
        disabled_because: { type: [string, "null"] }
        on_incoming_message: { type: boolean }
        on_outgoing_message: { type: boolean }
        on_status: { type: boolean }
        on_assigned: { type: boolean }
    InboxWebhookChange:
      type: object
      required: [url]
      properties:
        url: { type: string }
        on_incoming_message: { type: boolean }
        on_outgoing_message: { type: boolean }
        on_status: { type: boolean }
        on_assigned: { type: boolean }
    InboxTemplate:
      type: object
      required: [name, category, language, components, namespace, rejected_reason, status]
      properties:
        name: { type: string }
        category: { type: string }
        language: { type: string }
        components: { type: array, items: { type: object } }
        namespace: { type: string }
        rejected_reason: { type: [string, "null"] }
        status: { type: string }
    InboxProfile:
      type: object
      required: [address, description, email, vertical, websites]
      properties:
        address: { type: string }
        description: { type: string }
        email: { type: string }
        vertical: { type: string }
        websites: { type: array, items: { type: string } }
    InboxContactProvider:
      type: object
      required: [id, type, name]
      properties:
        id: { type: string }
        type: { enum: [google, hubspot, address_book] }
        name: { type: string }
        count: { type: [integer, "null"] }
        import:
          description: What was understood of an address book that has just been imported.
          type: object
          required: [format, encoding, is_encoding_guessed, separator, columns, skipped, skipped_count, warnings]
          properties:
            format: { enum: [csv, vcard] }
            encoding: { type: string }
            is_encoding_guessed: { type: boolean }
            separator: { type: [string, "null"] }
            columns:
              type: array
              items:
                type: object
                required: [heading, used_as]
                properties: { heading: { type: string }, used_as: { type: [string, "null"] } }
            skipped:
              type: array
              items:
                type: object
                required: [line, column, reason]
                properties: { line: { type: integer }, column: { type: [string, "null"] }, reason: { type: string } }
            skipped_count: { type: integer }
            warnings: { type: array, items: { type: string } }
    InboxContact:
      type: object
      required: [name, initials, avatar, large_avatar, phone_numbers, email_addresses, urls, contact_provider]
      properties:
        name: { type: string }
        initials: { type: string }
        avatar: { type: [string, "null"] }
        large_avatar: { type: [string, "null"] }
        phone_numbers:
          type: array
          items:
            type: object
            required: [phone_number, description]
            properties: { phone_number: { type: string }, description: { type: string } }
        email_addresses:
          type: array
          items:
            type: object
            required: [email_address, description]
            properties: { email_address: { type: string }, description: { type: string } }
        urls:
          type: array
          items: { type: object, required: [url, description], properties: { url: { type: string }, description: { type: string } } }
        contact_provider: { "$ref": "#/components/schemas/InboxContactProvider" }
    InboxContactFaults:
      type: array
      items:
        type: object
        required: [contact_provider, error]
        properties: { contact_provider: { "$ref": "#/components/schemas/InboxContactProvider" }, error: { type: string } }
    InboxNews:
      type: object
      properties:
        contacts: { type: array, items: { type: object } }
        messages: { type: array, items: { "$ref": "#/components/schemas/InboxPayload" } }
        statuses:
          type: array
          items:
            type: object
            required: [id, status, timestamp]
            properties: { id: { type: string }, status: { type: string }, timestamp: { type: string } }
        incoming_messages: { type: array, items: { "$ref": "#/components/schemas/InboxMessage" } }
        outgoing_messages: { type: array, items: { "$ref": "#/components/schemas/InboxMessage" } }
        assigned_messages: { type: array, items: { "$ref": "#/components/schemas/InboxMessage" } }
        chat_assignment: { "$ref": "#/components/schemas/InboxAssignmentEvent" }
        chat_tagging: { "$ref": "#/components/schemas/InboxTaggingEvent" }
        message_tagging: { "$ref": "#/components/schemas/InboxTaggingEvent" }
        tagged_messages:
          type: array
          items:
            type: object
            required: [message, new_tag]
            properties: { message: { "$ref": "#/components/schemas/InboxMessage" }, new_tag: { type: object } }
          deprecated: true
        tagged_chats:
          type: array
          items:
            type: object
            required: [chat, new_tag]
            properties: { chat: { "$ref": "#/components/schemas/InboxChat" }, new_tag: { type: object } }
          deprecated: true
      minProperties: 1
