package conformance

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim/simtest"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const partnerDomain = "partner.example"

// layouts say what the second server has.
var layouts = map[string]func(*target.Server){
	// Every client's participating function is on one server, and the group's controlling function on the other.
	"group": func(s *target.Server) { s.Group = "sip:group-a@" + partnerDomain },
	// Private calls and messages cross the link too.
	"callees": func(s *target.Server) {
		for i, a := range s.Users[1:] {
			s.Users[1+i] = target.Account{ID: strings.Replace(a.ID, "example.org", partnerDomain, 1), Password: a.Password, SIM: a.SIM}
		}
	},
}

func TestTwoServers(t *testing.T) {
	for _, suite := range cases.Suites[1:] {
		for _, c := range suite.Cases {
			for layout := range layouts {
				if layout == "callees" && strings.HasPrefix(c.Number, "6.4.") {
					continue // the two clients listen to one bearer, which is one participating function's
				}
				t.Run(strings.ReplaceAll(c.Name(), "/", "-")+"/"+layout, func(t *testing.T) {
					t.Parallel()
					for _, b := range c.Branches {
						playOnTwoServers(t, c, b, layout, "clear")
						playOnTwoServers(t, c, b, layout, "protected")
					}
				})
			}
		}
	}
}

func playOnTwoServers(t *testing.T, c *cases.Case, b cases.Branch, layout, mode string) {
	t.Run(strings.TrimSuffix(mode+"-"+b.Name, "-"), func(t *testing.T) {
		setup := selfSetup(c, mode == "protected")
		setup.Target.Server.Partner = &target.Server{Domain: partnerDomain, KMSURI: "kms." + partnerDomain}
		site := setup.Target.Server
		site.Users = site.WithDefaults().Users
		layouts[layout](site)
		for i := range site.Users { // a partner knows a user by one ID for both services
			site.Users[i].DataID = site.Users[i].ID
		}
		if o := simtest.Pass(t, setup, b.Purposes, b.Script); o.Unobserved != nil {
			t.Errorf("not checked: %q", o.Unobserved)
		}
	})
}
