package cases

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// startUp is the procedure of case 5.1, table 5.3.2.3.1-1 and those that follow it. The client
// chooses in which order it turns to the servers.
func (u *ue) startUp() {
	u.web = newSSWeb(u.Run, u.ss.Host)
	if u.partner {
		u.Abroad(userB)
	}
	u.publishDocuments()
	u.Step("1")
	starting := u.switchOn("initial-config", "https://"+u.web.direct.String()+ueInitialPath, "certificate", u.trust())
	certified := u.serveCertificates()
	u.Meanwhile(func() { u.ss.Serve("PUBLISH", u.forShortData, acceptSettings) })
	if !u.Simulated() {
		u.Meanwhile(func() { u.ss.Serve("SUBSCRIBE", ofEvent("reg"), u.notifyRegistration) })
	}
	logInAndKeys := append(u.logIn(), u.provision("init"), u.provision("keyprov"))
	u.Interleave(append([][]sim.Exchange{logInAndKeys, u.authorisation()}, u.documentExchanges(starting)...)...)

	u.Step("19", 5) // table 5.3.2.7.1-1
	if u.Protected {
		starting.Pending("the client has the key of its protected groups")
	}
	u.serveExtras()
	u.notifyKeys(nil)
	starting.OK()
	if u.partner { // it may fetch the certificate ahead of any call (TS 24.379 4.7.1)
		u.Eventually(certified)
		u.Quiet(u.Slack(5 * time.Second))
	}
}

// startWithoutLogin is the preamble for a client that was given its identities by hand, and has no keys.
func (u *ue) startWithoutLogin() {
	ownDocuments := u.multiTalker || u.denied+u.aliasRules+u.groupRules != ""
	if u.Protected || u.partner || u.needsKeys || ownDocuments {
		u.Needs(target.Login)
	}
	u.ss.Remote, u.address = u.SIP, "sip:"+u.SIP
	u.serveExtras()
	u.switchOn("user", userA, "server", ssPSI, "sip", u.SIP).OK()
}

// switchOn has the user start the client, with what a laboratory would have set in it.
func (u *ue) switchOn(values ...string) *sim.Request {
	setting := func(changed bool, name, value string) {
		if changed {
			values = append(values, name, value)
			u.Setting(name + "=" + value)
		}
	}
	setting(u.noQueueing, "queueing", "no")
	setting(u.manualAnswer, "answer", "manual")
	setting(u.byPublish, "authorise", "publish")
	values = append(values, "proxy", "sip:"+u.ss.Addr.String(), "protected", line.Flag(u.Protected))
	if u.Attended() { // who has the rest from the target file
		if u.Person != nil && u.Person.Gone() {
			u.MustHave("a person at the prompt, or user.program in the target file", line.ErrNobody)
		}
		return u.Ask(line.Start, values...)
	}
	values = append(values, "public-id", u.PublicID, "private-id", u.PrivateID, "client-id", u.ClientID, "username", u.Username,
		"password", u.Password)
	if u.Authentication == target.AKA {
		values = append(values, "k", hex.EncodeToString(u.SIM.K[:]), "op", hex.EncodeToString(u.SIM.OP[:]))
	}
	if u.securesKMS() {
		key := func(k target.Key) string { return fmt.Sprintf("%d,%x", k.ID, k.Secret) }
		values = append(values, "transport-key", key(u.TransportKey), "integrity-key", key(u.IntegrityKey))
	}
	return u.Ask(line.Start, values...)
}

// trust returns the SS's certificate: for a person, the name of a file that holds it.
func (u *ue) trust() string {
	if !u.Attended() {
		return u.web.certificate
	}
	if u.Target.Tester.Certificate != nil {
		return ""
	}
	file, err := os.CreateTemp("", "mcptt-tester-*.pem")
	u.Must(err)
	u.Cleanup(func() { os.Remove(file.Name()) })
	defer file.Close()
	_, err = file.WriteString(u.web.certificate)
	u.Must(err)
	return file.Name()
}

// serveExtras answers, from now on, what a client that is switched on may send at any time.
func (u *ue) serveExtras() {
	u.Meanwhile(func() {
		u.ss.Serve("REGISTER", func(*sim.Message) bool { return true }, u.acceptRegistration)
		u.ss.Serve("PUBLISH", ofEvent("poc-settings"), acceptSettings)
		if u.rekeyed { // the CMS and the GMS are given the new CSK too
			u.ss.Serve("SUBSCRIBE", ofEvent("xcap-diff"), func(m *sim.Message) { u.acceptSubscription(m, "xcap-diff") })
		}
		if u.Simulated() {
			return
		}
		u.ss.Serve("SUBSCRIBE", ofEvent("xcap-diff"), func(m *sim.Message) {
			u.announceDocuments(u.acceptDocumentSubscription(m.Unprotect(u.ss.XMLKey)))
		})
		sim.Serve(u.Run, func(x *ssExchange) bool { return x.Method == http.MethodGet && u.documentAt(x) != nil && !u.fetchDue },
			func(x *ssExchange) { u.documentAt(x).serve(x) })
		if !u.watches {
			// It may subscribe to each call that it is in (TS 24.379 10.1.1.2.1.1), and a server may refuse (10.1.3.4.1).
			u.ss.Serve("SUBSCRIBE", ofEvent("conference"), func(m *sim.Message) { m.Reply(403).Send() })
			u.ss.Serve("SUBSCRIBE", ofEvent("presence"), func(m *sim.Message) {
				u.acceptSubscription(m, "presence").notify(ssAffiliation(userA, u.ClientID, "affiliated", ""))
			})
		}
	})
}

func ofEvent(event string) func(*sim.Message) bool {
	return func(m *sim.Message) bool {
		name, _, _ := strings.Cut(m.Header("Event"), ";")
		return strings.TrimSpace(name) == event
	}
}
