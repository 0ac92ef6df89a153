package cases

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

const (
	accessUser   = "sip:user-d@" + iutDomain
	accessCoreIP = "192.0.2.50"
)

// accessKey signs the server's tokens in these tests, so that they can make wrong ones.
var accessKey = bytes.Repeat([]byte{7}, 32)

type accessStore struct{}

func (accessStore) Load() (map[string][]byte, error) {
	return map[string][]byte{"login/signing-key": accessKey}, nil
}
func (accessStore) Save(map[string][]byte) error { return nil }

// withUserD adds a user who has no SIP credentials, and an IMS core.
func withUserD(cfg *server.Config) {
	cfg.Store, cfg.Users = accessStore{}, append(cfg.Users, server.User{ID: accessUser})
	cfg.Identity.Peers = []netip.Prefix{netip.MustParsePrefix(accessCoreIP + "/32")}
}

func (s *guarded) signToken(key []byte, user string, lifetime time.Duration, scopes ...string) string {
	signer, err := idms.NewSigner(key)
	s.Must(err)
	token, err := signer.AccessToken(idms.Claims{MCPTTID: user, MCDataID: user, Scope: scopes}, time.Now(), lifetime)
	s.Must(err)
	return token
}

func (s *guarded) goodToken(user string) string {
	return s.signToken(accessKey, user, time.Hour, "3gpp:mc:ptt_service")
}

func (s *guarded) outsider(name, ip string) *sim.Peer {
	p := s.Peer(name, ip)
	p.Remote = s.ue1.Remote
	return p
}

// credentials returns the parts that present a token and, in a protected run, a CSK that
// signer has signed. The peer is to use that CSK from now on.
func (s *guarded) credentials(p *sim.Peer, token, signer string) []sim.Part {
	parts := []sim.Part{sim.Info(sim.Text("mcptt-access-token", token), sim.Text("mcptt-client-id", "urn:uuid:d"))}
	if s.Protected {
		csk := s.NewKey(mikey.CSK)
		p.XMLKey = sim.NewXMLKey(csk, signer)
		parts = append(parts, sim.Part{Type: sim.MIKEYType, Data: string(s.Seal(csk, signer, iutPSI))})
	}
	return parts
}

func accessRegister(p *sim.Peer, publicID string, headers ...string) *sim.Message {
	return p.Dialog(publicID, publicID).Request("REGISTER", append(headers, "Contact: <sip:"+p.Addr.String()+">")...)
}

func accessSettings(p *sim.Peer, from string, headers ...string) *sim.Message {
	return p.Dialog(from, iutPSI).Request("PUBLISH", append(headers, sim.PreferredService, "Event: poc-settings")...)
}

var accessAutomatic = sim.XML(sim.SettingsType, "",
	sim.El(`entity id="urn:uuid:d"`, sim.El("am-settings", sim.El("answer-mode", "automatic"))))

func (s *guarded) turnedAway(about string, sent *sim.Message, status, code int) {
	s.Step(about)
	warning := sent.Expect(status).Header("Warning")
	s.Check(strings.Contains(warning, fmt.Sprintf(`"%d `, code)), "want warning %d, have %q", code, warning)
}

func TestABadTokenIsRefused(t *testing.T) {
	guard(t, func(s *guarded) {
		d := s.outsider("UE4", "192.0.2.14")
		good := s.goodToken(accessUser)
		parts := strings.Split(good, ".")
		s.turnedAway("no token", accessRegister(d, accessUser).Send(), 403, 101)
		for about, token := range map[string]string{
			"empty":            "",
			"forged":           s.signToken(bytes.Repeat([]byte{8}, 32), accessUser, time.Hour, "3gpp:mc:ptt_service"),
			"altered":          parts[0] + "." + parts[1] + "." + strings.Split(s.goodToken(s.ue1.user), ".")[2],
			"unsigned":         base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
			"expired":          s.signToken(accessKey, accessUser, -time.Second, "3gpp:mc:ptt_service"),
			"for the KMS only": s.signToken(accessKey, accessUser, time.Hour, "3gpp:mc:ptt_key_management_service"),
			"for MCData only":  s.signToken(accessKey, accessUser, time.Hour, "3gpp:mc:data_service"),
			"of nobody":        s.goodToken("sip:nobody@" + iutDomain),
			"of another user":  s.goodToken(s.ue1.user),
		} {
			if about == "empty" && s.Protected {
				continue // there is nothing to encrypt
			}
			s.turnedAway(about, accessRegister(d, accessUser).Send(s.credentials(d, token, accessUser)...), 403, 101)
		}
		s.turnedAway("a call without a binding", d.Dialog(accessUser, iutPSI).Request("MESSAGE").Send(), 404, 141)
		sim.Equal(s.Run, "clients", len(s.server.Clients(accessUser)), 0)

		accessRegister(d, accessUser).Send(s.credentials(d, good, accessUser)...).Expect(200)
		sim.Equal(s.Run, "clients", len(s.server.Clients(accessUser)), 1)
	}, withUserD)
}

func TestNobodyRegistersOrPublishesAsAnother(t *testing.T) {
	guard(t, func(s *guarded) {
		a, b := s.ue1, s.ue2
		message := func(from string, headers ...string) *sim.Message {
			return a.Dialog(from, iutPSI).Request("MESSAGE", headers...).Send()
		}
		s.turnedAway("in From", message(b.publicID), 404, 141)
		s.turnedAway("in P-Preferred-Identity", message(a.publicID, "P-Preferred-Identity: <"+b.publicID+">"), 404, 141)
		s.turnedAway("in P-Asserted-Identity", message(b.publicID, "P-Asserted-Identity: <"+b.publicID+">"), 404, 141)
		s.turnedAway("in the settings", accessSettings(a.Peer, a.publicID).
			Send(sim.Info(sim.URI("mcptt-request-uri", b.user)), accessAutomatic), 404, 141)
		s.turnedAway("in a log-off", accessSettings(a.Peer, b.publicID, "Expires: 0").Send(), 404, 141)
		s.turnedAway("a service without its token", a.Dialog(a.publicID, iutDataPSI).Request("MESSAGE").Send(), 404, 141)

		d := s.outsider("UE4", "192.0.2.14")
		s.Step("a subscriber's identity, with its user's token but not its SIM")
		accessRegister(d, b.publicID).Send(s.credentials(d, s.goodToken(b.user), b.user)...).Expect(401)
		accessRegister(d, b.publicID, "Expires: 0").Send().Expect(401)
		s.turnedAway("a PUBLISH from nowhere", accessSettings(d, b.publicID).Send(s.credentials(d, s.goodToken(b.user), b.user)...), 403, 101)

		accessRegister(d, accessUser).Send(s.credentials(d, s.goodToken(accessUser), accessUser)...).Expect(200)
		s.turnedAway("in a deregistration", accessRegister(a.Peer, accessUser, "Expires: 0").Send(), 403, 101)
		sim.Equal(s.Run, "clients", s.server.Stats().Clients, 4)
	}, withUserD)
}

func TestABadCSKUploadIsRefused(t *testing.T) {
	guard(t, func(s *guarded) {
		if !s.Protected {
			return
		}
		d, thief, token := s.outsider("UE4", "192.0.2.14"), s.outsider("thief", "192.0.2.15"), s.goodToken(accessUser)
		s.turnedAway("signed by another user", accessRegister(d, accessUser).Send(s.credentials(d, token, s.ue1.user)...), 403, 101)

		parts := s.credentials(d, token, accessUser)
		s.turnedAway("in the clear", accessRegister(d, accessUser).SendRaw(parts[0]), 403, 139)
		sealed := d.XMLKey.Protect(s.Run, parts)
		s.turnedAway("without its signatures", accessRegister(d, accessUser).SendRaw(sealed[:2]...), 403, 139)
		s.turnedAway("without its key", accessRegister(d, accessUser).SendRaw(sealed[0], sealed[2]), 403, 140)
		altered := slices.Clone(sealed)
		altered[0].Data += " "
		s.turnedAway("with altered XML", accessRegister(d, accessUser).SendRaw(altered...), 403, 139)
		altered = slices.Clone(sealed)
		altered[1].Data = altered[1].Data[:20] + string([]byte{^altered[1].Data[20]}) + altered[1].Data[21:]
		s.turnedAway("with an altered key", accessRegister(d, accessUser).SendRaw(altered...), 488, 136)
		altered[1].Data = string(s.Seal(s.NewKey(mikey.PCK), accessUser, iutPSI))
		s.turnedAway("with another kind of key", accessRegister(d, accessUser).SendRaw(altered...), 488, 136)

		accessRegister(d, accessUser).SendRaw(sealed...).Expect(200)
		s.turnedAway("replayed from elsewhere", accessRegister(thief, accessUser).SendRaw(sealed...), 488, 136)
		s.Step("repeated by its own client")
		accessRegister(d, accessUser).SendRaw(sealed...).Expect(200)

		late := s.credentials(thief, token, accessUser)
		time.Sleep(6 * time.Minute)
		s.turnedAway("too old", accessRegister(thief, accessUser).Send(late...), 488, 136)
	}, withUserD)
}

func TestOnlyAPeerSpeaksForOthers(t *testing.T) {
	guard(t, func(s *guarded) {
		const device, scscf = "sip:+15550100@ims.example.org", "sip:scscf.ims.example.org"
		core, stranger, asserted := s.outsider("core", accessCoreIP), s.outsider("stranger", "192.0.2.15"), "P-Asserted-Identity: <"+device+">"
		thirdParty := func(p *sim.Peer, expires string) *sim.Message {
			parts := s.credentials(p, s.goodToken(accessUser), accessUser)
			inner := "REGISTER sip:ims.example.org SIP/2.0\r\nTo: <" + device + ">\r\nCall-ID: inner\r\nContent-Type: multipart/mixed;boundary=in\r\n\r\n"
			for _, part := range p.XMLKey.Protect(s.Run, parts) {
				inner += fmt.Sprintf("--in\r\nContent-Type: %s\r\nContent-ID: <%s>\r\n\r\n%s\r\n", part.Type, part.ID, part.Data)
			}
			return p.Dialog(scscf, device).Request("REGISTER", "Contact: <"+scscf+">", expires).
				SendRaw(sim.Part{Type: "message/sip", Data: inner + "--in--\r\n"})
		}
		settings := func(p *sim.Peer, headers ...string) *sim.Message {
			return accessSettings(p, "sip:anonymous@anonymous.invalid", headers...).
				Send(sim.Info(sim.URI("mcptt-request-uri", accessUser)), accessAutomatic)
		}
		s.turnedAway("a stranger's third-party REGISTER", thirdParty(stranger, "Expires: 600"), 403, 101)

		thirdParty(core, "Expires: 600").Expect(200).Has("Expires: 600")
		settings(core, asserted).Expect(200)
		stranger.XMLKey = core.XMLKey
		s.turnedAway("a stranger's assertion", settings(stranger, asserted), 404, 141)
		s.turnedAway("no assertion", accessSettings(core, device).Send(accessAutomatic), 404, 141)
		s.turnedAway("a client that did not come by the core", accessSettings(core, device, "P-Asserted-Identity: <"+s.ue1.publicID+">").
			Send(accessAutomatic), 404, 141)
		thirdParty(core, "Expires: 0").Expect(200)
		s.turnedAway("after the deregistration", settings(core, asserted), 404, 141)

		s.Step("a core that sends no third-party REGISTER")
		accessSettings(core, device, asserted, "Expires: 4294967295").
			Send(append(s.credentials(core, s.goodToken(accessUser), accessUser), accessAutomatic)...).Expect(200).Has("Expires: 3600", "SIP-ETag")
		sim.Equal(s.Run, "clients", len(s.server.Clients(accessUser)), 1)
	}, withUserD)
}
