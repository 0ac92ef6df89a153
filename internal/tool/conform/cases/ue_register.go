package cases

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"html"
	"net"
	"regexp"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

func anyRequest(*sim.Message) bool { return true }

// sipExchange is a request that the client sends when it chooses. Its body is still protected.
func (u *ue) sipExchange(step string, purposes []int, method string, match func(*sim.Message) bool, play func(*sim.Message)) sim.Exchange {
	return sim.Exchange{
		Step: step, Purposes: purposes, What: func() string { return fmt.Sprint(method, " at ", u.ss.Addr) },
		Came: func() bool { return u.ss.Holds(method, match) },
		Play: func() { play(u.ss.ExpectWhere(method, match)) },
	}
}

// authorisation is table 5.3.2.4.1-1, without IPsec, and table 5.3.2.5.1-1.
func (u *ue) authorisation() []sim.Exchange {
	var (
		callID string
		asked  ssChallenge
	)
	_, realm, _ := strings.Cut(u.PublicID, "@")
	challenge := func(m *sim.Message) {
		// A client may keep its token and its key until the network is authenticated.
		_, early := m.Find(sim.InfoType)
		u.checkRegister(m, realm, !u.byPublish && (early || u.Simulated()))
		if u.Authentication == target.AKA {
			u.checkCredentials(m, realm)
		}
		callID, asked = m.Header("Call-ID"), u.newChallenge()
		m.Reply(401, fmt.Sprintf(`WWW-Authenticate: Digest realm=%q, nonce=%q, algorithm=%s, qop="auth", opaque="o"`,
			realm, asked.nonce, asked.algorithm)).Send()
	}
	accept := func(m *sim.Message) {
		u.checkRegister(m, realm, !u.byPublish)
		if u.Authentication != target.Unchallenged {
			got := u.checkCredentials(m, realm)
			want := loginHash(loginHash(u.PrivateID, realm, asked.secret), asked.nonce, got["nc"], got["cnonce"], "auth",
				loginHash("REGISTER", "sip:"+realm))
			sim.Equal(u.Run, "the answer", got["response"]+" "+cmp.Or(got["algorithm"], "MD5")+" "+got["opaque"], want+" "+asked.algorithm+" o")
			sim.Equal(u.Run, "Call-ID", m.Header("Call-ID"), callID)
		}
		if u.Authentication != target.AKA {
			u.Unobserved("IMS AKA, since the client's authentication is " + string(u.Authentication))
		}
		u.acceptRegistration(m)
	}
	settings := func(m *sim.Message) bool { return ofEvent("poc-settings")(m) && !u.forShortData(m) }
	exchanges := []sim.Exchange{
		u.sipExchange("17", []int{3}, "REGISTER", anyRequest, challenge),
		u.sipExchange("17", []int{3}, "REGISTER", anyRequest, accept),
		u.sipExchange("17", []int{3, 6}, "PUBLISH", settings, u.checkSettings),
	}
	if u.Authentication == target.Unchallenged {
		return exchanges[1:]
	}
	return exchanges
}

// An ssChallenge is what a 401 asks, and the password that answers it.
type ssChallenge struct{ nonce, algorithm, secret string }

func (u *ue) newChallenge() ssChallenge {
	if u.Authentication == target.Digest {
		return ssChallenge{u.Unique(), "MD5", u.Password}
	}
	sequence := [6]byte{5: 32}
	if !u.Simulated() { // a SIM remembers the last one, so it must rise from run to run (TS 33.102 C.1.1)
		copy(sequence[:], binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix())<<5)[2:])
	}
	octets, res := sim.SIM(u.SIM).Challenge([16]byte{0x23, 0x55}, sequence, [2]byte{})
	return ssChallenge{base64.StdEncoding.EncodeToString(octets), "AKAv1-MD5", string(res)}
}

// checkAuthorising takes the CSK of a request that authorises, and checks its token.
func (u *ue) checkAuthorising(m *sim.Message, authorises bool) *sim.Message {
	_, uploads := m.Find(sim.MIKEYType)
	sim.Equal(u.Run, fmt.Sprint("whether ", m, " uploads a CSK"), uploads, authorises && u.Protected)
	if uploads {
		u.csk = u.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, userA, ssPSI)
		u.useCSK(u.csk)
	}
	m.Unprotect(u.ss.XMLKey)
	if authorises {
		u.learnClientID(m)
		m.Info().Is("mcptt-access-token/mcpttString", ssAccessToken).Is("mcptt-client-id/mcpttString", u.ClientID)
	}
	return m.Has("From: <" + u.PublicID + ">")
}

// learnClientID takes the ID that a client has made for itself (TS 24.379 4.10), and holds it to that from then on.
func (u *ue) learnClientID(m *sim.Message) {
	if u.identified || u.Simulated() {
		return
	}
	u.identified = true
	if ids := m.Info().All("mcptt-client-id/mcpttString"); len(ids) == 1 && uuidURN.MatchString(ids[0]) {
		if u.ClientIDFixed {
			sim.Equal(u.Run, "the client ID", ids[0], u.ClientID)
		}
		d := u.documents[u.configPath()]
		delete(u.documents, d.path)
		u.ClientID = ids[0]
		d.path = u.configPath()
		u.documents[d.path] = d
	}
}

var uuidURN = regexp.MustCompile(`(?i)^urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func (u *ue) checkRegister(m *sim.Message, realm string, authorises bool) {
	defer u.Under("TS 24.379 7.2.1")()
	u.checkAuthorising(m, authorises).To("sip:"+realm).Has("To: <"+u.PublicID+">", "Contact: "+sim.Tags, "Supported: path")
	expires, _ := sim.Param(m.Header("Contact"), "expires")
	if expires != "600000" || u.Simulated() { // either place will do (TS 24.229 5.1.1.2.1)
		m.Has("Expires: 600000")
	}
}

// checkCredentials returns those of a REGISTER.
func (u *ue) checkCredentials(m *sim.Message, realm string) map[string]string {
	defer u.Under("TS 24.229 5.1.1")()
	credentials := map[string]string{}
	for item := range strings.SplitSeq(strings.TrimPrefix(m.Header("Authorization"), "Digest "), ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(item), "=")
		credentials[name] = strings.Trim(value, `"`)
	}
	sim.Equal(u.Run, "the credentials", credentials["username"]+" "+credentials["realm"]+" "+credentials["uri"],
		u.PrivateID+" "+realm+" sip:"+realm)
	return credentials
}

// acceptRegistration has the SS's requests go to the Contact from now on, unless the target file says where.
func (u *ue) acceptRegistration(m *sim.Message) {
	if m.Header("Contact") != "" {
		u.address = sim.Address(m.Header("Contact"))
		host, _, _ := strings.Cut(u.address[strings.LastIndexByte(u.address, '@')+1:], ";")
		host = strings.TrimPrefix(host, "sip:")
		if !strings.Contains(host, ":") {
			host = net.JoinHostPort(host, "5060")
		}
		u.ss.Remote = cmp.Or(u.SIP, host)
	}
	m.Reply(200, "Contact: <"+u.address+">;expires=600000", "P-Associated-URI: <"+u.PublicID+">").Send()
}

// notifyRegistration answers the subscription that an IMS client makes once it is registered (TS 24.229 5.1.1.3, RFC 3680).
func (u *ue) notifyRegistration(m *sim.Message) {
	s := u.acceptSubscription(m, "reg")
	if m.Header("Expires") == "0" {
		return
	}
	contact := sim.El(`contact id="1" state="active" event="registered"`, sim.El("uri", html.EscapeString(u.address)))
	s.notify(sim.Part{Type: "application/reginfo+xml", Data: sim.El(`reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full"`,
		sim.El(`registration id="1" state="active"`+sim.Attr("aor", u.PublicID), contact))})
}

func (u *ue) checkSettings(m *sim.Message) {
	defer u.Under("TS 24.379 7.2.2, 7.2.3")()
	u.checkAuthorising(m, u.byPublish).To(ssPSI).Has(sim.PreferredService, "Expires: "+presenceForever)
	if !u.byPublish {
		m.Info().URI("mcptt-request-uri", userA).Is("mcptt-client-id/mcpttString", u.ClientID).Lacks("mcptt-access-token")
	}
	m.XML(sim.SettingsType).Is("entity/@id", u.ClientID).
		Is("entity/am-settings/answer-mode", cmp.Or(when(u.manualAnswer, "manual"), "automatic"))
	acceptSettings(m)
}

func acceptSettings(m *sim.Message) {
	m.Reply(200, "SIP-ETag: settings-1", "Expires: "+presenceForever).Send()
}
