package cases

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

func anyRequest(*sim.Message) bool { return true }

// sipExchange is a request that the client sends when it chooses. Its body is still protected.
func (u *ue) sipExchange(step string, purposes []int, method string, match func(*sim.Message) bool, play func(*sim.Message)) sim.Exchange {
	return sim.Exchange{
		Step: step, Purposes: purposes, What: fmt.Sprint(method, " at ", u.ss.Addr),
		Came: func() bool { return u.ss.Holds(method, match) },
		Play: func() { play(u.ss.ExpectWhere(method, match)) },
	}
}

// authorisation is table 5.3.2.4.1-1, without IPsec, and table 5.3.2.5.1-1.
func (u *ue) authorisation() []sim.Exchange {
	var callID, nonce string
	var res []byte
	_, realm, _ := strings.Cut(u.PublicID, "@")
	challenge := func(m *sim.Message) {
		// A client may keep its token and its key until the network is authenticated.
		_, early := m.Find(sim.InfoType)
		u.checkRegister(m, realm, !u.byPublish && (early || u.Simulated()))
		sequence := [6]byte{5: 32}
		if !u.Simulated() { // a SIM remembers the last one, so it must rise from run to run (TS 33.102 C.1.1)
			copy(sequence[:], binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix())<<5)[2:])
		}
		var octets []byte
		octets, res = sim.SIM(u.SIM).Challenge([16]byte{0x23, 0x55}, sequence, [2]byte{})
		callID, nonce = m.Header("Call-ID"), base64.StdEncoding.EncodeToString(octets)
		m.Reply(401, fmt.Sprintf(`WWW-Authenticate: Digest realm=%q, nonce=%q, algorithm=AKAv1-MD5, qop="auth", opaque="o"`, realm, nonce)).Send()
	}
	accept := func(m *sim.Message) {
		got := u.checkRegister(m, realm, !u.byPublish)
		want := loginHash(loginHash(u.PrivateID, realm, string(res)), nonce, got["nc"], got["cnonce"], "auth",
			loginHash("REGISTER", "sip:"+realm))
		sim.Equal(u.Run, "the answer", got["response"]+" "+got["algorithm"]+" "+got["opaque"], want+" AKAv1-MD5 o")
		sim.Equal(u.Run, "Call-ID", m.Header("Call-ID"), callID)
		u.acceptRegistration(m)
	}
	settings := func(m *sim.Message) bool { return ofEvent("poc-settings")(m) && !u.forShortData(m) }
	return []sim.Exchange{
		u.sipExchange("17", []int{3}, "REGISTER", anyRequest, challenge),
		u.sipExchange("17", []int{3}, "REGISTER", anyRequest, accept),
		u.sipExchange("17", []int{3, 6}, "PUBLISH", settings, u.checkSettings),
	}
}

// checkAuthorising takes the CSK of a request that authorises, and checks its token.
func (u *ue) checkAuthorising(m *sim.Message, authorises bool) *sim.Message {
	_, uploads := m.Find(sim.MIKEYType)
	sim.Equal(u.Run, fmt.Sprint("whether ", m, " uploads a CSK"), uploads, authorises && u.Protected)
	if uploads {
		u.csk = u.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, userA, ssPSI)
		u.useCSK(u.csk)
	}
	if m.Unprotect(u.ss.XMLKey); authorises {
		m.Info().Is("mcptt-access-token/mcpttString", ssAccessToken).Is("mcptt-client-id/mcpttString", u.ClientID)
	}
	return m.Has("From: <" + u.PublicID + ">")
}

// checkRegister returns the request's credentials.
func (u *ue) checkRegister(m *sim.Message, realm string, authorises bool) map[string]string {
	defer u.Under("TS 24.379 7.2.1")()
	u.checkAuthorising(m, authorises).To("sip:"+realm).Has("To: <"+u.PublicID+">", "Contact: "+sim.Tags, "Supported: path")
	expires, _ := sim.Param(m.Header("Contact"), "expires")
	if expires != "600000" || u.Simulated() { // either place will do (TS 24.229 5.1.1.2.1)
		m.Has("Expires: 600000")
	}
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
		if host = strings.TrimPrefix(host, "sip:"); !strings.Contains(host, ":") {
			host = net.JoinHostPort(host, "5060")
		}
		u.ss.Remote = cmp.Or(u.SIP, host)
	}
	m.Reply(200, "Contact: <"+u.address+">;expires=600000", "P-Associated-URI: <"+u.PublicID+">").Send()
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
