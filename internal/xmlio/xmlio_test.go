package xmlio_test

import (
	"encoding/xml"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

type station struct {
	ID      string         `xmlio:"@id,required"`
	Name    string         `xmlio:"head/name|label"`
	Lang    string         `xmlio:"head/name/@xml:lang"`
	Owner   string         `xmlio:"head/owner,wrap=uri"`
	Alarm   *bool          `xmlio:"head/alarm,wrap=bool"`
	Manned  bool           `xmlio:"head/manned,flag"`
	Level   *uint8         `xmlio:"head/anyExt/level,also=level"`
	Crew    []string       `xmlio:"crew/r:entry*/@uri"`
	Engines []engine       `xmlio:"engine"`
	Spare   *engine        `xmlio:"spare"`
	Opened  time.Time      `xmlio:"opened"`
	Drill   *time.Duration `xmlio:"drill"`
	Poll    time.Duration  `xmlio:"poll,seconds"`
	Key     []byte         `xmlio:"key"`
	Addr    netip.Addr     `xmlio:"addr"`
	Shift   int            `xmlio:"shift,enum=day|night"`
	_       struct{}       `xmlio:"*"`
	_       struct{}       `xmlio:"version,default=1"`
	Extra   *xmlext.Extra
}

type engine struct {
	Seats int    `xmlio:"@seats,always"`
	Call  string `xmlio:"."`
}

var stations = xmlio.New[station](xmlio.Schema{Root: "station", Namespace: "urn:s", Prefixes: map[string]string{"r": "urn:r"}})

const fullStation = xml.Header + `<station xmlns="urn:s" xmlns:r="urn:r" id="7">` +
	`<head><name xml:lang="de">Süd &amp; &lt;Ost&gt;</name><owner type="Normal"><uri>sip:o@x</uri></owner>` +
	`<alarm type="Normal"><bool>false</bool></alarm><manned></manned><anyExt><level>0</level></anyExt></head>` +
	`<crew><r:entry uri="sip:a@x"></r:entry><r:entry uri="sip:b@x"></r:entry></crew>` +
	`<engine seats="0">E1</engine><engine seats="6">E2</engine><spare seats="0"></spare>` +
	`<opened>2030-01-02T03:04:05Z</opened><drill>PT90.5S</drill><poll>120</poll><key>0AFF</key>` +
	`<addr>192.0.2.1</addr><shift>night</shift><version>1</version></station>`

func full() *station {
	return &station{
		ID: "7", Name: "Süd & <Ost>", Lang: "de", Owner: "sip:o@x", Alarm: new(false), Manned: true, Level: new(uint8(0)),
		Crew: []string{"sip:a@x", "sip:b@x"}, Engines: []engine{{0, "E1"}, {6, "E2"}}, Spare: &engine{},
		Opened: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Drill: new(90500 * time.Millisecond), Poll: 2 * time.Minute,
		Key: []byte{0x0a, 0xff}, Addr: netip.MustParseAddr("192.0.2.1"), Shift: 2,
	}
}

func wantStation(t *testing.T, doc []byte, want *station) {
	t.Helper()
	got, err := stations.Parse(doc)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Error(diff)
	}
}

func wantBytes(t *testing.T, s *station, want string) {
	t.Helper()
	got, err := stations.Marshal(s)
	if err != nil || string(got) != want {
		t.Errorf("got  %s, %v\nwant %s", got, err, want)
	}
}

func TestEveryKindOfField(t *testing.T) {
	wantBytes(t, full(), fullStation)
	wantStation(t, []byte(fullStation), full())
	wantBytes(t, &station{ID: "1"}, xml.Header+`<station xmlns="urn:s" id="1"><version>1</version></station>`)
}

func TestUnknownContentKeepsItsPlace(t *testing.T) {
	const doc = xml.Header + `<station xmlns="urn:s" xmlns:ns1="urn:v" xmlns:r="urn:r" id="1" ns1:rev="2">` +
		`<head><motto>first</motto><name>N</name><ns1:p>a <ns1:b>b</ns1:b> c</ns1:p><anyExt><new></new></anyExt></head>` +
		`<crew><r:entry uri="a"></r:entry><r:entry uri="b" rank="2"><bare xmlns=""><back xmlns="urn:s"></back></bare></r:entry></crew>` +
		`<poll>1</poll><poll>2</poll><ns1:last></ns1:last><version>1</version></station>`
	s, err := stations.Parse([]byte(doc))
	if err != nil {
		t.Fatal(err)
	}
	if p, ok := s.Extra.Find(xml.Name{Space: "urn:v", Local: "p"}); !ok || p.Text != "a " || s.Poll != time.Second {
		t.Errorf("got %+v and %v", p, s.Poll)
	}
	wantBytes(t, s, doc)
}

func TestEncryptedValues(t *testing.T) {
	const secret = `type="Encrypted"><xenc:EncryptedData>QUJD</xenc:EncryptedData>`
	const doc = xml.Header + `<station xmlns="urn:s" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" id="1"><head>` +
		`<owner ` + secret + `</owner><alarm ` + secret + `</alarm></head><version>1</version></station>`
	s, err := stations.Parse([]byte(doc))
	if !errors.Is(err, xmlext.ErrEncrypted) || s.Owner != xmlext.EncryptedText || !s.Extra.IsEncrypted("alarm") {
		t.Fatalf("got %+v, %v", s, err)
	}
	wantBytes(t, s, doc)
	s.Alarm = new(true)
	wantBytes(t, s, strings.Replace(doc, "<alarm "+secret, `<alarm type="Normal"><bool>true</bool>`, 1))
	s.Extra = nil
	if _, err := stations.Marshal(s); !errors.Is(err, xmlext.ErrEncrypted) {
		t.Errorf("the placeholder was written as a value: %v", err)
	}
}
