package self

import (
	"context"
	"crypto/tls"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/server"
)

// An operator works our server, or two that are partners.
type operator struct {
	mu      sync.Mutex
	systems []*system // none before start
}

// A system is one server.
type system struct {
	*server.Server
	cfg         server.Config
	certificate tls.Certificate
}

func serveServer(ctx context.Context, in io.Reader, out io.Writer) error {
	o := &operator{}
	defer o.replace(nil)
	handlers := map[line.Word]line.Handler{
		line.Start.Word: o.start,
		line.Sync.Word:  func(context.Context, line.Values) (line.Values, error) { return nil, nil },
	}
	for word, operate := range operations() {
		handlers[word] = func(ctx context.Context, v line.Values) (line.Values, error) {
			o.mu.Lock()
			systems := o.systems
			o.mu.Unlock()
			return operateOn(ctx, systems, operate, v)
		}
	}
	return line.NewAgent(out).Serve(ctx, in, handlers)
}

// operateOn asks the server of the user whom a request names. Any other request is for all, and one that can meet it will do.
func operateOn(ctx context.Context, systems []*system, operate operation, v line.Values) (answer line.Values, err error) {
	err = errors.New("the server is not started")
	for _, s := range systems {
		if len(systems) > 1 && v["user"] != "" && !s.owns(v["user"]) {
			continue
		}
		if values, failure := operate(ctx, s.Server, v); err != nil {
			answer, err = values, failure
		}
	}
	return answer, err
}

func (o *operator) replace(systems []*system) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, s := range o.systems {
		if s.Server != nil {
			s.Close()
		}
	}
	o.systems = systems
}

func (o *operator) start(ctx context.Context, v line.Values) (line.Values, error) {
	o.replace(nil)
	cfg, err := provisioned(v)
	if err != nil {
		return nil, err
	}
	s, err := newSystem(ctx, cfg, v["tester"], "192.0.2.1")
	if err != nil {
		return nil, err
	}
	systems := []*system{s}
	if domain := v["partner_domain"]; domain != "" {
		partner, err := s.split(ctx, domain)
		if err != nil {
			return nil, err
		}
		systems = append(systems, partner)
	}
	defer o.replace(systems)
	answer := line.With()
	for i, s := range systems {
		if s.Server, err = server.Start(ctx, s.cfg); err != nil {
			return nil, err
		}
		prefix := []string{"", "partner_"}[i]
		answer[prefix+"sip"], answer[prefix+"https"] = s.SIPAddr().String(), s.BaseURL()
		answer["trust"] += string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.certificate.Certificate[0]}))
	}
	return answer, awaitLinks(ctx, systems)
}

// newSystem gives a configuration its addresses: at ip, or at simulatedIP on a simulated network.
func newSystem(ctx context.Context, cfg server.Config, ip, simulatedIP string) (*system, error) {
	sipPort, webPort := "0", "0"
	if network := sim.NetworkOf(ctx); network != nil {
		ip, sipPort, webPort = simulatedIP, "5060", "443"
		host := network.Host(ip)
		cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	}
	if net.ParseIP(ip) == nil {
		return nil, fmt.Errorf("tester: %q is no IP address", ip)
	}
	certificate, err := selfsigned.New(time.Unix(0, 0), time.Now().AddDate(1, 0, 0), ip)
	if err != nil {
		return nil, err
	}
	cfg.SIPAddress, cfg.HTTPAddress = net.JoinHostPort(ip, sipPort), net.JoinHostPort(ip, webPort)
	cfg.TLS, _ = selfsigned.Configs(certificate)
	return &system{cfg: cfg, certificate: certificate}, nil
}

// wholeNumbers reads the values that are numbers, and keeps the mistakes.
type wholeNumbers struct {
	line.Values
	err error
}

func (v *wholeNumbers) octet(name string) uint8 {
	n, err := strconv.ParseUint(v.Values[name], 10, 8)
	if err != nil {
		v.err = errors.Join(v.err, fmt.Errorf("%s: %q is no number from 0 to 255", name, v.Values[name]))
	}
	return uint8(n)
}

func (v *wholeNumbers) seconds(name string) time.Duration {
	return time.Duration(v.octet(name)) * time.Second
}

// provisioned turns the values of start into a configuration, all but its addresses.
func provisioned(v line.Values) (cfg server.Config, err error) {
	numbers := &wholeNumbers{Values: v}
	cfg.Domain, cfg.PSI, cfg.DataPSI = v["domain"], v["psi"], v["mcdata_psi"]
	cfg.Service.PriorityLevels, cfg.Service.TalkLimit = numbers.octet("priority_levels"), numbers.seconds("talk_limit")
	cfg.Service.EmergencyPriority = v["emergency_priority"]
	cfg.Media.RequestAcks, cfg.MBMS.SpeechFirst = v.Flag("floor_acks"), v.Flag("speech_line_first")
	if v.Flag("wait_for_listeners") {
		cfg.MBMS.ListenWait = time.Second
	}

	id := &cfg.Identity
	id.Apps = []server.App{{ID: v["app"], RedirectURIs: []string{v["redirect_uri"]}}}
	id.Protection = map[string]server.Protection{"off": server.ProtectionOff, "required": server.ProtectionRequired}[v["protection"]]
	if v.Flag("security_agreement") { // the associations would be the host's to set
		id.IPsec, id.SetAssociations = &registrar.IPsec{ClientPort: 5100, ServerPort: 6100}, func(registrar.SetAssociations) {}
	}

	group := server.Group{ID: v["group"], Chat: v.Flag("chat"), Talkers: int(numbers.octet("talkers")),
		Protected: v["protection"] == "required"}
	for n := 1; v[fmt.Sprint("user", n, "_id")] != ""; n++ {
		user := func(name string) string { return v[fmt.Sprint("user", n, "_", name)] }
		group.Members = append(group.Members, server.Member{User: user("id"), Priority: numbers.octet("member_priority")})
		if err := addUser(&cfg, user, group.ID); err != nil {
			return cfg, fmt.Errorf("%s: %w", user("id"), err)
		}
	}
	cfg.Groups = []server.Group{group}
	return cfg, numbers.err
}

func addUser(cfg *server.Config, user func(name string) string, group string) error {
	hash, err := bcrypt.GenerateFromPassword([]byte(user("password")), bcrypt.MinCost)
	if err != nil {
		return err
	}
	subscriber := server.Subscriber{PublicID: user("public_id"), PrivateID: user("private_id")}
	if user("k") == "" {
		subscriber.DigestHash = server.DigestHash(subscriber.PrivateID, cfg.Domain, user("password"))
	} else if keys, err := hex.DecodeString(user("k") + user("op")); err != nil || len(keys) != 32 {
		return errors.New("k and op must have 32 hexadecimal digits each")
	} else {
		subscriber.SIM = new(aka.NewKeys([16]byte(keys), [16]byte(keys[16:])))
	}
	id := &cfg.Identity
	cfg.Users = append(cfg.Users, server.User{ID: user("id"), DataID: user("mcdata_id"),
		Rights: server.DispatcherRights(), ImplicitGroups: []string{group}})
	id.Accounts = append(id.Accounts, server.Account{User: user("id"), Name: user("username"), PasswordHash: string(hash)})
	id.Subscribers = append(id.Subscribers, subscriber)
	return nil
}
