openapi: 3.1.0
info:
  title: mcptt admin
  version: "1"
  description: >-
    The routes that operate a running MCPTT server. On the socket in the data folder they need no token.
    Later releases add routes, fields and kinds of event, so ignore those that you do not know.
security:
  - token: []
paths:
  /v1/calls:
    get:
      operationId: listCalls
      summary: The calls in progress, who has the floor, loss and jitter
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Call"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/calls/{id}:
    delete:
      operationId: endCall
      summary: End a call, named by its ID or its group
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Ended"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/clients:
    get:
      operationId: listClients
      summary: The devices in service
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Client"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/alerts:
    get:
      operationId: listAlerts
      summary: The groups with an emergency, an imminent peril or alerts
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Emergency"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/partners:
    get:
      operationId: listPartners
      summary: The link to each partner
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/PartnerLink"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/nodes:
    get:
      operationId: listNodes
      summary: The nodes of the cluster; none for a server that is alone
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Node"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/nodes/{id}/drain:
    post:
      operationId: drainNode
      summary: Move the clients and groups of the node with that name to the others. It answers when the node has none
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Ended"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/card:
    get:
      operationId: getCard
      summary: What a partner's configuration needs to know of this server. It holds no secret
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Card"}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/alerts/{id}:
    delete:
      operationId: clearEmergency
      summary: End a group's emergency and its alerts
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Ended"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/events:
    get:
      operationId: followEvents
      summary: What happens from now on, one event on each line
      responses:
        "200":
          description: Done
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/Event"}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reload:
    post:
      operationId: reload
      summary: Read the configuration again
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        "422": {$ref: "#/components/responses/Mistake"}
        "501": {$ref: "#/components/responses/NotOffered"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/users:
    get:
      operationId: listUsers
      summary: The users, and their revoked devices
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/User"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/users/{id}:
    put:
      operationId: setUser
      summary: Add a user, or replace all of one
      parameters:
        - {$ref: "#/components/parameters/id"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/UserEntry"}}}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "409": {$ref: "#/components/responses/Conflict"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Mistake"}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: removeUser
      summary: Remove a user
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/users/{id}/revoke:
    post:
      operationId: revoke
      summary: Sign a user's present devices out for good
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/device"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Devices"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/users/{id}/reinstate:
    post:
      operationId: reinstate
      summary: Let revoked devices log in again
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/device"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Devices"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/groups:
    get:
      operationId: listGroups
      summary: The groups
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/groups/{id}:
    put:
      operationId: setGroup
      summary: Add a group, or replace all of one
      parameters:
        - {$ref: "#/components/parameters/id"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/GroupEntry"}}}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "409": {$ref: "#/components/responses/Conflict"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Mistake"}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: removeGroup
      summary: Remove a group that these routes or a user made
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/keys:
    post:
      operationId: exportKeys
      summary: The KMS documents that open this server's traffic
      parameters:
        - {name: user, in: query, description: "Whose keys are added to the server's. Without any, all users'", schema: {type: array, items: {type: string}}}
      responses:
        "200":
          description: Done
          content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "404": {$ref: "#/components/responses/NotFound"}
        "501": {$ref: "#/components/responses/NotOffered"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/backup:
    get:
      operationId: backup
      summary: A tar file for "mcptt admin restore"
      responses:
        "200":
          description: Done
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        "501": {$ref: "#/components/responses/NotOffered"}
        default: {$ref: "#/components/responses/Failure"}
  /v1/openapi.yaml:
    get:
      operationId: describe
      summary: This file
      responses:
        "200":
          description: Done
          content: {application/yaml: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Failure"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    id: {name: id, in: path, required: true, description: "A URI, or a name at the server's domain", schema: {type: string}}
    device: {name: device, in: query, description: "A client ID. Without it, all of the user's", schema: {type: string}}
  responses:
    BadRequest:
      description: The request cannot be read
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    NotFound:
      description: There is no such thing
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Conflict:
      description: The ID belongs to the configuration file, or to another kind of entry
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    TooLarge:
      description: The body is over 1 MB
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Mistake:
      description: The entry or the file has a mistake, and nothing has changed
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    NotOffered:
      description: This server cannot do that
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Failure:
      description: 401 without a valid token, 500 if the store fails, 503 while the server stops
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    Call:
      type: object
      required: [id, kind, caller, level, members]
      properties:
        id: {type: string, description: "The session identity"}
        kind: {type: string}
        group: {type: string}
        caller: {type: string}
        level: {type: string, enum: [normal, imminent_peril, emergency]}
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        node: {type: string, description: "Its host, in a cluster"}
    Member:
      type: object
      required: [user, device, talking, uplink, downlink, round_trip_ms]
      properties:
        user: {type: string}
        device: {type: string}
        talking: {type: boolean}
        uplink: {$ref: "#/components/schemas/Link"}
        downlink: {$ref: "#/components/schemas/Link"}
        round_trip_ms: {type: number, description: "0 until the client has sent RTCP"}
    Link:
      type: object
      required: [packets, lost, jitter_ms]
      properties:
        packets: {type: integer}
        lost: {type: integer}
        jitter_ms: {type: number}
    Client:
      type: object
      required: [user, device, address, protected, groups, calls]
      properties:
        user: {type: string}
        device: {type: string, description: "The client ID"}
        address: {type: string}
        protected: {type: boolean}
        expires: {type: string, format: date-time, description: "When it needs a new access token"}
        groups: {type: array, items: {type: string}}
        position: {$ref: "#/components/schemas/Position"}
        calls: {type: array, items: {type: string}}
        node: {type: string, description: "That serves it, in a cluster"}
    Position:
      type: object
      required: [latitude, longitude]
      properties:
        latitude: {type: number}
        longitude: {type: number}
        time: {type: string, format: date-time}
    Emergency:
      type: object
      required: [group, level, alerts]
      properties:
        group: {type: string}
        level: {type: string, enum: [normal, imminent_peril, emergency]}
        by: {type: string}
        since: {type: string, format: date-time}
        alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}
    Node:
      type: object
      required: [name, self, address, base_url, draining, in_touch, groups, clients]
      properties:
        name: {type: string}
        self: {type: boolean, description: It is the one that was asked}
        address: {type: string, description: Where the others reach it}
        base_url: {type: string}
        draining: {type: boolean}
        in_touch: {type: boolean, description: "The link to it is up or, for the one that was asked, etcd answers"}
        groups: {type: integer, description: That it hosts}
        clients: {type: integer}
    PartnerLink:
      type: object
      required: [partner, domains, addresses, tls, up, since, failures, dialogs]
      properties:
        partner: {type: string}
        domains: {type: array, items: {type: string}}
        addresses: {type: array, items: {type: string}}
        tls: {type: boolean}
        spk: {type: string, description: "Its ID, if there is one"}
        up: {type: boolean}
        since: {type: string, format: date-time}
        cause: {type: string, description: Why it is not up}
        failures: {type: integer, description: Times that it has gone down}
        round_trip: {type: number, description: In seconds}
        dialogs: {type: integer}
    Card:
      type: object
      required: [version, domain, addresses, psi, mcdata_psi]
      properties:
        version: {type: integer}
        domain: {type: string}
        addresses: {type: array, items: {type: string}}
        plain: {type: boolean, description: The addresses take no TLS}
        psi: {type: string}
        mcdata_psi: {type: string}
        url: {type: string}
        certificate_name: {type: string}
        ca: {type: string, description: PEM}
        kms: {type: string, description: A KmsResponse with the KMS's certificate}
    Alert:
      type: object
      required: [user]
      properties:
        user: {type: string}
        position: {$ref: "#/components/schemas/Position"}
    Group:
      type: object
      required: [id, origin, members, affiliated, level]
      properties:
        id: {type: string}
        name: {type: string}
        origin: {type: string, enum: [config, api, user]}
        members: {type: array, items: {type: string}}
        affiliated: {type: array, items: {type: string}}
        level: {type: string, enum: [normal, imminent_peril, emergency]}
        call: {type: string}
    User:
      type: object
      required: [id, origin, disabled, revoked]
      properties:
        id: {type: string}
        name: {type: string}
        origin: {type: string, enum: [config, api, user]}
        disabled: {type: boolean}
        revoked: {type: array, items: {$ref: "#/components/schemas/RevokedDevice"}}
    RevokedDevice:
      type: object
      required: [user, device, since]
      properties:
        user: {type: string}
        device: {type: string}
        since: {type: string, format: date-time}
    Reloaded:
      type: object
      required: [changes]
      properties:
        changes: {type: array, items: {type: string}}
        need_restart: {type: array, items: {type: string}}
    Devices:
      type: object
      required: [user, devices]
      properties:
        user: {type: string}
        devices: {type: array, items: {type: string}}
    Ended:
      type: object
      required: [id]
      properties:
        id: {type: string}
    Keys:
      type: object
      required: [init, keyprov]
      properties:
        init: {type: string, description: "A KmsInit response"}
        keyprov: {type: string, description: "A KmsKeyProv response"}
    Problem:
      type: object
      required: [error]
      properties:
        error: {type: string}
    Event:
      type: object
      required: [time, kind]
      properties:
        time: {type: string, format: date-time}
        kind: {type: string, description: "See the type EventKind of package server"}
        user: {type: string}
        device: {type: string}
        source: {type: string}
        group: {type: string}
        call: {type: string}
        to: {type: string}
        partner: {type: string}
        node: {type: string}
        call_type: {type: string}
        seconds: {type: number}
        recording: {type: string}
        level: {type: string, enum: [normal, imminent_peril, emergency]}
        position: {$ref: "#/components/schemas/Position"}
        status: {type: integer}
        warning: {type: integer}
        cause: {type: string}
        action: {type: string}
        changes: {type: array, items: {type: string}}
        missed: {type: integer}
    UserEntry:
      type: object
      description: An item of "users" in the configuration file, with any of its keys. The id comes from the path.
      examples: [{name: Dave, rights: dispatcher, implicit_groups: [rescue]}]
      properties:
        name: {type: string}
        password_hash: {type: string, description: "As from mcptt password"}
        disabled: {type: boolean}
        implicit_groups: {type: array, items: {type: string}}
    GroupEntry:
      type: object
      description: An item of "groups" in the configuration file, with any of its keys but areas.
      examples: [{name: Rescue, members: [alice, {user: bob, priority: 5}], hang_time: 1m}]
      properties:
        name: {type: string}
        members: {type: array, items: {type: [string, object]}}
        protected: {type: boolean}
