package serverconfig

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/server"
)

const hash = "$2a$04$abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0"

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func version1() server.Config {
	const alice, bond, fire, depot = "sip:alice@example.org", "sip:007@example.net", "sip:fire@example.org", "sip:depot@example.org"
	var sim aka.Keys // TS 35.208 test set 1
	_, _ = hex.Decode(sim.K[:], []byte("465b5ce8b199b49faa5f0a2ee238a6bc"))
	_, _ = hex.Decode(sim.OPc[:], []byte("cd63cb71954a9f4e48a5994e37a02baf"))
	content := &location.Content{Position: true, Cell: true, NRCell: true}
	return server.Config{
		Domain: "example.org", PSI: "sip:ptt@example.org", DataPSI: "sip:data@example.net",
		SIPAddress: "[::]:5070", SIPTLSAddress: "0.0.0.0:5071", HTTPAddress: ":443", MaxUDPRequest: 8000,
		PublicAddress: netip.MustParseAddr("203.0.113.7"), BaseURL: "https://ptt.example.org",
		Service: server.Service{
			NormalPriority: "mcpttq.1", ImminentPerilPriority: "mcpttq.2", EmergencyPriority: "mcpttq.3", PriorityLevels: 50,
			TalkLimit: time.Minute, RevokeGrace: 1500 * time.Millisecond, PrivateHangTime: 11 * time.Second, PrivateMaxDuration: time.Hour,
			EmergencyLimit: 24 * time.Hour, RingTime: 12 * time.Second, RequiredMemberWait: 13 * time.Second,
		},
		Users: []server.User{{
			ID: alice, DataID: "sip:alice-data@example.org", Name: "Alice Müller", Organization: "Fire",
			Rights: server.Rights{PrivateCall: true, Regroup: true}, ImplicitGroups: []string{fire}, EmergencyGroup: fire,
			Aliases: []string{"sip:driver@example.org"}, Contacts: []string{bond}, Controls: []string{bond},
			MaxGroupCalls: 2, MaxPrivateCalls: 3, MaxAffiliations: 4,
		}, {ID: bond, Disabled: true, Rights: server.StandardRights()}},
		Groups: []server.Group{{
			ID: fire, Name: "112", Protected: true, Talkers: 2, HangTime: 15 * time.Second,
			Members: []server.Member{{User: alice, Priority: 1}, {User: bond, Type: "dispatcher", ReceiveOnly: true, Required: true}},
		}, {
			ID: depot, Name: "112", Talkers: 1, HangTime: 15 * time.Second, Chat: true, Disabled: true, Preconfigured: true,
			NoEmergency: true, NoImminentPeril: true, NoAlerts: true, NoConferenceEvents: true, NoShortData: true, NoQueueing: true,
			AudioCutIn: true, MinParticipants: 2, MaxParticipants: 9, MaxDuration: 2 * time.Hour,
		}},
		Identity: server.IdentityConfig{
			Accounts: []server.Account{{User: alice, Name: "am", PasswordHash: hash}},
			Subscribers: []server.Subscriber{
				{PublicID: "sip:console@example.org", PrivateID: "desk", DigestHash: "00112233445566778899001122334455", User: alice},
				{PublicID: "sip:radio1@example.org", SIM: &sim}, {PublicID: "sip:radio2@example.org", SIM: &sim},
			},
			SubscribersOnly: true, Peers: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32"), netip.MustParsePrefix("2001:db8::/32")},
			SIPProxy: "sip:pcscf.example.org;lr", MaxRegistrations: 16, MaxClientsPerUser: 17,
			Issuer: "https://id.example.org", Audience: "ptt", Apps: []server.App{{ID: "radio", RedirectURIs: []string{"org.example.radio:/back"}}},
			TokenLifetime: 10 * time.Minute, RefreshLifetime: 48 * time.Hour, Protection: server.ProtectionOff, KeyPeriod: 168 * time.Hour,
		},
		Presence:  server.PresenceConfig{AffiliateAll: true, AliasLimits: map[string]int{"sip:driver@example.org": 1}},
		Documents: server.DocumentsConfig{RekeyDelay: 5 * time.Second, MaxUserGroups: 14},
		Data:      server.DataConfig{MaxSize: 2000, Rate: 20},
		Media:     server.MediaConfig{MinPort: 20000, MaxPort: 20999, MaxLegs: 18, FloorRate: 19, PacketRate: 120, RequestAcks: true},
		Location: server.LocationConfig{
			Configuration: &location.Configuration{
				Scope: location.Full, NonEmergency: content, Emergency: content,
				Triggers: location.Triggers{
					Periodic: &location.Period{ID: "period", Every: 5 * time.Minute}, Travelled: &location.Distance{ID: "distance", Metres: 200},
				},
				EmergencyTriggers: &location.Triggers{Periodic: &location.Period{ID: "emergency", Every: 10 * time.Second}},
			},
			AlertAreas: []location.Area{{Polygon: []location.Point{{}, {Latitude: 1}, {Longitude: 1}}}},
			GroupAreas: map[string][]location.Area{depot: {{Arc: &location.Arc{Center: location.Point{Latitude: 48.5, Longitude: -2.25}, Radius: 300}}}},
		},
		MBMS: server.MBMSConfig{MinListeners: 3, Unprotected: true, Interface: "eth1", TTL: 5, Bearers: []mbms.Bearer{{
			TMGI: mbms.TMGI{Service: 0x10}, Control: netip.MustParseAddrPort("239.1.2.3:9000"), Capacity: 4,
			ServiceAreas: []mbms.ServiceArea{7}, QCI: 66, Frequency: 6300, ReportSuspension: true,
		}}},
	}
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEveryKeyIsReadHoweverTheFileIsSaved(t *testing.T) {
	text := read(t, "testdata/version1.yaml")
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	for name, saved := range map[string]string{
		"clean": text, "BOM": "\ufeff" + text, "CRLF": windows, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE": inUTF16(binary.LittleEndian, "\ufeff"+windows), "UTF-16BE with no mark": inUTF16(binary.BigEndian, text),
		"document marks": "---\n" + text + "---\n", "no last line end": strings.TrimSpace(text),
	} {
		got, err := Parse("f", []byte(saved))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		diff := cmp.Diff(version1(), got.Server, cmpopts.EquateComparable(netip.Addr{}, netip.AddrPort{}, netip.Prefix{}), cmpopts.IgnoreUnexported(location.Triggers{}, server.Config{}))
		if diff != "" || got.Metrics != "localhost:9100" {
			t.Errorf("%s: metrics at %q\n%s", name, got.Metrics, diff)
		}
	}
}

func TestEveryRightHasAName(t *testing.T) {
	var rights server.Rights
	for _, right := range rightsByName(&rights) {
		*right = true
	}
	for field, value := range reflect.ValueOf(rights).Fields() {
		if !value.Bool() {
			t.Errorf("%s has none", field.Name)
		}
	}
}

func TestTheManualNamesEveryKeyAndItsExamplesAreRight(t *testing.T) {
	manual := read(t, "../../../docs/server.md")
	sources, _ := filepath.Glob("*.go")
	for _, source := range sources {
		if strings.HasSuffix(source, "_test.go") {
			continue
		}
		for _, key := range regexp.MustCompile(`\{"([a-z_]+)", |"([a-z_]+)": +&r`).FindAllStringSubmatch(read(t, source), -1) {
			if !strings.Contains(manual, "`"+key[1]+key[2]+"`") {
				t.Errorf("docs/server.md lacks `%s%s`", key[1], key[2])
			}
		}
	}
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manual, -1) {
		if _, err := Parse("docs/server.md", []byte(example[1])); err != nil {
			t.Error(err)
		}
	}
}

func TestEachMistakeIsReportedOnceWithItsLine(t *testing.T) {
	const start = "version: 1\nusers:\n  - id: alice\n" // three lines
	for text, want := range map[string]string{
		"":                                    `1: the file is empty`,
		"# only this\n":                       `1: the file is empty`,
		"- a list\n":                          `1: the file: want keys with values`,
		"domain: a.org\n":                     `1: the file: the key "version" is missing`,
		"new_thing: 1\nversion: 2\n":          `2: the file has format version 2`,
		"version: one\n":                      `1: version: want a whole number`,
		start + "    nmae: Alice\n":           `4: users: unknown key "nmae"; the keys here are id, name,`,
		start + "    password: secret\n":      `4: users: unknown key "password"`,
		start + "    id: bob\n":               `4: the key "id" is already given on line 3`,
		start + "    name: [a, b]\n":          `4: name: want one line of text, of up to 255 bytes, not a list`,
		start + "    name:\n":                 `4: name: want one line of text, of up to 255 bytes, not nothing`,
		start + "    disabled: maybe\n":       `4: disabled: want true or false, not "maybe"`,
		start + "    rights: [fly]\n":         `4: rights: want standard, dispatcher, none, or one of`,
		start + "    password_hash: pw\n":     `4: password_hash: want a bcrypt hash`,
		start + "    max_group_calls: -1\n":   `4: max_group_calls: want a whole number from 1`,
		start + "    contacts: [bob]\n":       `4: contacts: there is no user sip:bob@mcptt.example`,
		start + "  - id: alice\n":             `4: the ID sip:alice@mcptt.example is already used on line 3`,
		start + "  - name: Bob\n":             `4: users: the key "id" is missing`,
		start + "  - bob\n":                   `4: users: want keys with values`,
		start + "  - id: bob@a.org\n":         `4: id: want a name such as alice, or a URI`,
		start + "  - id: sip:b b@a.org\n":     `4: id: want a name such as alice, or a URI`,
		start + "  - id: gms\n":               `4: sip:gms@mcptt.example is an identity of the server itself`,
		start + "   name: A\n":                `4: this is not YAML`,
		start + "\tname: A\n":                 `4: the line is indented with a tab`,
		start + "    name: \"A\n":             `4: this is not YAML`,
		start + "    name: *none\n\n#\n":      `4: this is not YAML: unknown anchor`,
		start + "    name: M\xfcller\n":       `4: the text is not UTF-8`,
		start + "    name: \x1b[2J\n":         `4: the line has a control character`,
		start + "\u00a0   name: A\n  id: b\n": `5: this line or the one before has a no-break space`,
		start + "---\nversion: 1\n":           `5: a second document begins here`,

		start + "  - {id: bob, mcdata_id: alice}\n":                                                         `4: the ID sip:alice@mcptt.example is already used`,
		start + "    password_hash: " + hash + "\n  - {id: b, login: alice, password_hash: " + hash + "}\n": `5: the login alice is already used on line 3`,
		start + "    implicit_groups: [fire]\ngroups:\n  - id: fire\n":                                      `4: implicit_groups: sip:alice@mcptt.example is not among the members`,
		start + "    emergency_group: alice\n":                                                              `4: emergency_group: there is no group`,
		start + "groups:\n  - id: alice\n":                                                                  `5: the ID sip:alice@mcptt.example is already used on line 3`,
		start + "groups:\n  - id: g\n    members:\n      - alice\n      - bob\n":                            `8: members: there is no user sip:bob@`,
		start + "groups:\n  - id: g\n    members:\n      - alice\n      - {user: alice}\n":                  `8: sip:alice@mcptt.example is already a member, on line 7`,
		start + "groups:\n  - id: g\n    members: [{user: alice, priority: 256}]\n":                         `6: priority: want a whole number from 0 to 255`,
		start + "groups:\n  - id: g\n    hang_time: 30\n":                                                   `6: hang_time: want a time with its unit`,
		start + "groups:\n  - {id: g, talkers: 2, dual_floor: true}\n":                                      `5: group "sip:g@mcptt.example": several talkers`,
		start + "groups:\n  - {id: g, min_participants: 3, max_participants: 2}\n":                          `5: min_participants is more`,
		start + "groups:\n  - {id: g, areas: [{center: {lat: 91, lon: 0}, radius_metres: 5}]}\n":            `5: lat: want degrees from -90 to 90`,
		start + "location:\n  alert_areas: [{radius_metres: 5}]\n":                                          `5: alert_areas: give either a polygon`,
		start + "listen:\n  sip: 5060\n":                                                                    `5: sip: want a host and a port`,
		start + "public_address: example.org\n":                                                             `4: public_address: want the IP address`,
		start + "public_url: example.org\n":                                                                 `4: public_url: want a URL`,
		start + "media:\n  ports: 10-12\n":                                                                  `5: ports: want a range`,
		start + "media:\n  shared_ports: 9000-10024\n":                                                      `5: shared_ports: want a range of 8 to 1,024`,
		start + "media:\n  ports: 9000-9063\n  shared_ports: 9000-9063\n":                                   `6: shared_ports: leave at least 8`,
		start + "media:\n  shared_ports: 9004-9063\n  ports: 9000-9067\n":                                   `5: shared_ports: leave at least 8`,
		start + "keys:\n  period: 1500ms\n":                                                                 `5: period: want a time`,
		start + "keys:\n  protection: some\n":                                                               `5: protection: want one of off, offered, required`,
		start + "service:\n  mcdata_psi: mcptt\n":                                                           `5: mcdata_psi: another part of the server`,
		start + "tls:\n  certificate: missing.pem\n":                                                        `5: certificate: open missing.pem`,
		start + "tls:\n  key: file.go\n":                                                                    `5: tls: give both`,
		start + "tls: {key: file.go, certificate: file.go}\n":                                               `4: tls: failed to find any PEM data`,
		start + "login:\n  issuer: http://id.example.org\n":                                                 `5: issuer: want an https URL`,
		start + "login:\n  audience: a\n":                                                                   `5: login: issuer_ca and audience need an issuer`,
		start + "sip:\n  peers: [pcscf]\n":                                                                  `5: peers: want an IP address`,
		start + "sip:\n  subscribers:\n    - id: a\n":                                                       `6: subscribers: give either digest_hash or sim`,
		start + "mbms:\n  bearers:\n    - {tmgi: 000001, address: 239.0.0.1:9000}\n    - {tmgi: 000001, address: 239.0.0.2:9000}\n": `7: mbms: `,
	} {
		_, err := Parse("f", []byte(text))
		if err == nil || !strings.HasPrefix(err.Error(), "f:"+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot  %v\nwant f:%s", text, err, want)
		}
	}
}

func TestMistakesComeInOrderAndRepeatNoSecret(t *testing.T) {
	_, err := Parse("f", []byte("version: 1\ngroups: [{id: g, members: [x]}]\nusers: [{id: a, password_hash: hunter2}]\n"))
	if text := fmt.Sprint(err); !regexp.MustCompile(`^f:2: .*\nf:3: .*$`).MatchString(text) || strings.Contains(text, "hunter2") {
		t.Error(err)
	}
}

// crowd has users in groups of 100.
func crowd(users int) string {
	var b strings.Builder
	b.WriteString("version: 1\nusers:\n")
	for i := range users {
		fmt.Fprintf(&b, "  - id: u%d\n    password_hash: %s\n    implicit_groups: [g%d]\n", i, hash, i/100)
	}
	b.WriteString("groups:\n")
	for i := range users {
		if i%100 == 0 {
			fmt.Fprintf(&b, "  - id: g%d\n    members:\n", i/100)
		}
		fmt.Fprintf(&b, "      - u%d\n", i)
	}
	return b.String()
}

func TestBadIndentationFarIntoAFileIsFound(t *testing.T) {
	text := strings.Replace(crowd(300), "  - id: u200\n", " - id: u200\n", 1)
	if _, err := Parse("f", []byte(text)); !strings.HasPrefix(fmt.Sprint(err), "f:603: ") {
		t.Error(err)
	}
}

func TestTenThousandUsers(t *testing.T) {
	file, err := Parse("f", []byte(crowd(10_000)))
	if err != nil || len(file.Server.Identity.Accounts) != 10_000 || len(file.Server.Groups) != 100 {
		t.Fatal(err)
	}
}

func TestLimits(t *testing.T) {
	bomb := "version: 1\nservice:\n  <<:\n  - &a0 {? " + strings.Repeat("k", 5000) + " : 1}\n"
	for i := range 12 {
		bomb += fmt.Sprintf("  - &a%d {<<: [%s]}\n", i+1, strings.Repeat(fmt.Sprintf("*a%d,", i), 9))
	}
	for text, want := range map[string]string{
		bomb:                               "aliases add more than",
		"&a {version: 1, <<: *a}":          "nested more than 16 deep",
		strings.Repeat("[", 20_000):        "max depth",
		strings.Repeat("a: 1\n", 1000):     "there may be more mistakes",
		strings.Repeat("#", maxSize) + "#": "larger than 64 MB",
	} {
		path := filepath.Join(t.TempDir(), "f")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.300v, want %q", err, want)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	for _, users := range []int{1000, 10_000, 50_000} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			text := []byte(crowd(users))
			for b.Loop() {
				if _, err := Parse("f", text); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*users), "µs/user")
		})
	}
}

// What is accepted must suit the directory, and what is not must have a line.
func FuzzParse(f *testing.F) {
	f.Add(read(f, "testdata/version1.yaml"))
	f.Add(crowd(2))
	f.Add("&a {version: 1, <<: *a}")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "tls:") || strings.Contains(text, "issuer_ca") {
			return // they name files
		}
		file, err := Parse("f", []byte(text))
		if err == nil {
			_, err = directory.New(file.Server.Users, file.Server.Groups)
		}
		if m, ok := errors.AsType[*yamlfile.Mistake](err); err != nil && (!ok || m.Line < 1) {
			t.Error(err)
		}
	})
}

func TestRatesAreRead(t *testing.T) {
	got, err := Parse("f", []byte(read(t, "testdata/version1.yaml")+"rates: {source: 1, http: 2, peer: 3, client: 4, priority: 5}\n"))
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(server.RatesConfig{Source: 1, HTTP: 2, Peer: 3, Client: 4, Priority: 5}, got.Server.Rates); diff != "" {
		t.Error(diff)
	}
}

func TestSharedPortsAreRead(t *testing.T) {
	text := strings.Replace(read(t, "testdata/version1.yaml"), "media: {", "media: {shared_ports: 9000-9063, ", 1)
	got, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	if m := got.Server.Media; m.MinSharedPort != 9000 || m.MaxSharedPort != 9063 {
		t.Errorf("%+v", m)
	}
}
