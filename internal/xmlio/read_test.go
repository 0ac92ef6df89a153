package xmlio_test

import (
	"encoding/xml"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/xmlext"
)

var stationBody = xmltest.Body[station]{Parse: stations.Parse, Marshal: stations.Marshal, Values: []any{netip.MustParseAddr("192.0.2.1")}}

func TestWhatEveryBodyPromises(t *testing.T) { stationBody.Check(t) }

func FuzzCodec(f *testing.F) { stationBody.Fuzz(f, fullStation) }

func FuzzTree(f *testing.F) {
	xmltest.Body[xmlext.Element]{
		Parse: func(data []byte) (*xmlext.Element, error) {
			root, err := xmlio.ParseTree(data)
			if err != nil {
				return nil, err
			}
			return &root, nil
		},
		Marshal: func(e *xmlext.Element) ([]byte, error) { return xmlio.MarshalTree(*e, nil) },
		Adjust:  func(e *xmlext.Element) { e.Name.Local = "a" },
	}.Fuzz(f, fullStation, `<a xmlns:p="urn:p" p:b="&#9;">x<p:c xmlns=""/><![CDATA[y]]></a>`)
}

func named(name string) string {
	return `<station id="1"><head><name>` + name + `</name></head></station>`
}

func TestLegacyEncodings(t *testing.T) {
	for encoding, c := range map[string]struct{ saved, want string }{
		"ISO-8859-1":   {"S\xfcd", "Süd"},
		"windows-1252": {"\x80 5", "€ 5"},
		"ISO-8859-15":  {"\xa4", "€"},
		"Shift_JIS":    {"\x8f\xc1\x96\x68", "消防"},
		"us-ascii":     {"&#252;", "ü"},
	} {
		wantStation(t, []byte(`<?xml version='1.0' encoding='`+encoding+`'?>`+named(c.saved)), &station{ID: "1", Name: c.want})
	}
}

func TestValueForms(t *testing.T) {
	noon := time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)
	for content, want := range map[string]station{
		`<opened>2030-01-02T12:00:00</opened>`:                   {Opened: noon},
		`<opened>2030-01-02T14:00:00+02:00</opened>`:             {Opened: noon},
		`<drill>P1DT1H1M1.5S</drill>`:                            {Drill: new(25*time.Hour + 61500*time.Millisecond)},
		`<drill>30</drill><poll/>`:                               {Drill: new(30 * time.Second)},
		`<key> 0a Ff </key><shift>DAY</shift>`:                   {Key: []byte{0x0a, 0xff}, Shift: 1},
		`<level>+7</level><head><label>L</label></head>`:         {Level: new(uint8(7)), Name: "L"},
		`<head><alarm>TRUE</alarm><manned>false</manned></head>`: {Alarm: new(true)},
		`<head><name>a<!-- b -->c<![CDATA[<d>]]></name></head>`:  {Name: "ac<d>"},
	} {
		want.ID = "1"
		wantStation(t, []byte(`<!DOCTYPE station><station id="1">`+content+`</station>`), &want)
	}
}

func TestRefusals(t *testing.T) {
	within := func(content string) string { return `<station id="1">` + content + `</station>` }
	for _, c := range []struct {
		doc, want string
		cause     error
	}{
		{`<!DOCTYPE station [<!ENTITY e SYSTEM "secret.txt">]>` + named("&e;"), "entity declarations", xmlext.ErrMalformed},
		{`<!DOCTYPE station SYSTEM "station.dtd">` + named("&e;"), "&e;", xmlext.ErrMalformed},
		{named("S\xfcd"), "invalid UTF-8", xmlext.ErrMalformed},
		{`<?xml version="1.0" encoding="runes"?><a/>`, `unknown encoding "runes"`, xmlext.ErrMalformed},
		{"\xff\xfe<\x00a", "UTF-16 text is cut off", xmlext.ErrMalformed},
		{named("a") + "<b/>", "second root element <b>", xmlext.ErrMalformed},
		{`<station id="1" id="2"/>`, "attribute id is repeated", xmlext.ErrMalformed},
		{within("\r\r<head></tail>"), "line 3", xmlext.ErrMalformed},
		{`<station/>`, "attribute id is missing", xmlext.ErrInvalid},
		{within(`<level>256</level>`), `<level>: bad value "256": want an integer from 0 to 255`, xmlext.ErrInvalid},
		{within(`<drill>P300Y</drill>`), "292 years", xmlext.ErrInvalid},
		{within(`<opened>noon</opened>`), "want a time", xmlext.ErrInvalid},
		{within(`<shift>dusk</shift>`), "one of day, night", xmlext.ErrInvalid},
		{within(strings.Repeat("<a>", xmlext.MaxDepth)), "256 deep", xmlext.ErrTooLarge},
		{within(`<a xmlns="` + strings.Repeat("n", 2000) + `"/>`), "namespace of more than", xmlext.ErrTooLarge},
		{strings.Repeat(" ", xmlext.MaxSize+1), "32000001 bytes", xmlext.ErrTooLarge},
	} {
		if s, err := stations.Parse([]byte(c.doc)); s != nil || !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %q", c.doc, err, c.want)
		}
	}
	if _, err := stations.Parse([]byte(within(`<key>5ec4e7zz</key>`))); err == nil || strings.Contains(err.Error(), "5ec4e7") {
		t.Errorf("a bad key must be refused, and not quoted: %v", err)
	}
	deepest := strings.Repeat("<a>", xmlext.MaxDepth-1) + strings.Repeat("</a>", xmlext.MaxDepth-1)
	if _, err := stations.Parse([]byte(within(deepest))); err != nil {
		t.Errorf("at the limit: %v", err)
	}
}

func TestTextCannotBreakOut(t *testing.T) {
	wantBytes(t, &station{ID: `"><x y="`, Name: "</name>]]>\r"}, xml.Header+
		`<station xmlns="urn:s" id="&#34;&gt;&lt;x y=&#34;"><head><name>&lt;/name&gt;]]&gt;&#xD;</name></head><version>1</version></station>`)
	element := func(e xmlext.Element) *xmlext.Extra { return &xmlext.Extra{Elements: []xmlext.Unknown{{Element: e}}} }
	for want, s := range map[string]*station{
		"U+0000":            {ID: "1", Name: "a\x00"},
		"not UTF-8":         {ID: "\xff"},
		"must not be empty": {},
		"no element name":   {ID: "1", Extra: element(xmlext.Element{Name: xml.Name{Local: "a><b"}})},
		"no attribute name": {ID: "1", Extra: element(xmlext.Element{Name: xml.Name{Local: "a"}, Attr: []xml.Attr{{Name: xml.Name{Local: "xmlns"}}}})},
	} {
		if doc, err := stations.Marshal(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %s, %v, want %q", doc, err, want)
		}
	}
}
