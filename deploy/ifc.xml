<?xml version="1.0" encoding="UTF-8"?>
<!-- A subscriber's profile for the HSS (TS 29.228 annex B). See docs/operating.md. -->
<IMSSubscription>
  <PrivateID>alice@example.org</PrivateID>
  <ServiceProfile>
    <PublicIdentity>
      <Identity>sip:alice@example.org</Identity>
    </PublicIdentity>
    <InitialFilterCriteria>
      <Priority>10</Priority>
      <TriggerPoint>
        <!-- Disjunctive form: any one group is enough. -->
        <ConditionTypeCNF>0</ConditionTypeCNF>
        <!-- Every REGISTER, since the one that deregisters may have no feature tag. -->
        <SPT>
          <Group>0</Group>
          <Method>REGISTER</Method>
        </SPT>
        <!-- What the user sends to the server's identities. -->
        <SPT>
          <Group>1</Group>
          <RequestURI>^sip:(mcptt|mcdata|gms|cms)@example\.org</RequestURI>
        </SPT>
      </TriggerPoint>
      <ApplicationServer>
        <ServerName>sip:192.0.2.10:5060;transport=tcp</ServerName>
        <!-- If the server is down, the user's other IMS services go on. -->
        <DefaultHandling>0</DefaultHandling>
        <Extension>
          <!-- The client's own REGISTER carries the access token (TS 24.379 7.3.2). -->
          <IncludeRegisterRequest/>
        </Extension>
      </ApplicationServer>
    </InitialFilterCriteria>
  </ServiceProfile>
</IMSSubscription>
