package conformance

import "github.com/go-mcptt/mcptt/server"

func (s *iut) configureIdentity(*server.Config) { s.Protected = false }

// login registers the client and has it authorised.
func (u *scriptedUE) login() {
	u.iut.T.Helper()
	u.Dialog(u.publicID, u.publicID).Request("REGISTER", u.contact(), "Expires: 3600").Send().Expect(200)
}
