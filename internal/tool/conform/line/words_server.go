package line

// The requests to the operator of a server. docs/conform-server.md has their values.
var (
	// Reconfigure stands for Start where a person works a server that stays on.
	Reconfigure = define(Term{Word: "reconfigure", Text: "Give the server these settings", Confirm: true})

	ServerClients           = term("authorised-clients", "Which clients of the user are authorised")
	ServerConfigureLocation = term("configure-location", "Have the server configure the user's location reports")
	ServerLocate            = term("locate-user", "Have the server ask for the user's location")
	ServerLastLocation      = term("last-location", "What the user has last reported")
	ServerAddBearer         = term("activate-bearer", "Have the server announce an MBMS bearer")
	ServerRemoveBearer      = term("deactivate-bearer", "Have the server give the MBMS bearer up")
	ServerUnicast           = term("move-to-unicast", "Have the server take the call off the bearer")
	ServerReleaseSessions   = term("release-sessions", "Have the server release the user's pre-established sessions")
	ServerRenewCSK          = term("renew-csk", "Have the server send the user a new CSK")
)
