package mbms

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// wireInfo is an [Info] with room for the two forms that are only read: GPMS
// under the root, and service areas as the text of their list.
type wireInfo struct {
	Listening      []ListeningStatus  `xmlio:"mbms-listening-status"`
	Suspension     *SuspensionStatus  `xmlio:"mbms-suspension-status"`
	Announcements  []wireAnnouncement `xmlio:"announcement"`
	GeneralPurpose int                `xmlio:"GPMS"`
	Version        int                `xmlio:"version,default=1"`
	DefaultMuSiK   *MuSiKDownload     `xmlio:"anyExt/mbms-defaultMuSiK-download"`
	ExplicitMuSiK  *MuSiKDownload     `xmlio:"anyExt/mbms-explicitMuSiK-download"`
	Extra          *xmlext.Extra
}

type wireAnnouncement struct {
	Announcement Announcement `xmlio:",inline"`
	Areas        areaText     `xmlio:"mbms-service-areas,as=areas"`
}

type areaText struct{ list []ServiceArea }

var codec = xmlio.New[wireInfo](xmlio.Schema{
	Root:      "mcptt-mbms-usage-info",
	Namespace: Namespace,
	Converters: map[string]xmlio.Converter{
		"area":  areaConverter,
		"areas": xmlio.Convert(parseAreas, func(areaText) (string, error) { return "", errors.ErrUnsupported }),
	},
})

var areaConverter = xmlio.Convert(parseArea, func(a ServiceArea) (string, error) { return fmt.Sprintf("%04X", uint16(a)), nil })

func parseArea(text string) (ServiceArea, error) {
	n, err := strconv.ParseUint(text, 16, 16)
	if err != nil {
		return 0, errors.New("want four hexadecimal digits")
	}
	return ServiceArea(n), nil
}

// parseAreas reads a list of IDs, or the octets of TS 29.061 clause 17.7.6: their
// count less one, then two for each.
func parseAreas(text string) (areas areaText, err error) {
	if b, err := hex.DecodeString(text); err == nil && len(b) == 3+2*int(b[0]) {
		for b = b[1:]; len(b) > 0; b = b[2:] {
			areas.list = append(areas.list, ServiceArea(binary.BigEndian.Uint16(b)))
		}
		return areas, nil
	}
	for word := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		area, err := parseArea(word)
		if err != nil {
			return areaText{}, err
		}
		areas.list = append(areas.list, area)
	}
	return areas, nil
}

func (w *wireInfo) info() *Info {
	i := &Info{
		Listening: w.Listening, Suspension: w.Suspension, Version: w.Version,
		DefaultMuSiK: w.DefaultMuSiK, ExplicitMuSiK: w.ExplicitMuSiK, Extra: w.Extra,
	}
	for _, read := range w.Announcements {
		a := read.Announcement
		a.ServiceAreas = append(a.ServiceAreas, read.Areas.list...)
		a.GeneralPurpose = cmp.Or(a.GeneralPurpose, w.GeneralPurpose)
		i.Announcements = append(i.Announcements, a)
	}
	return i
}

func (i *Info) wire() (*wireInfo, error) {
	if i == nil {
		return nil, nil
	}
	if i.Join != nil || slices.ContainsFunc(i.Announcements, func(a Announcement) bool { return a.Session != nil }) {
		return nil, fmt.Errorf("mbms: %w: a join status or a session needs Info.MBS", xmlext.ErrInvalid)
	}
	w := &wireInfo{i.Listening, nil, nil, 0, i.Version, i.DefaultMuSiK, i.ExplicitMuSiK, i.Extra}
	if i.Suspension != nil {
		w.Suspension = i.Suspension.counted()
	}
	for _, a := range i.Announcements {
		w.Announcements = append(w.Announcements, wireAnnouncement{Announcement: a})
	}
	return w, nil
}

// counted returns a copy that has its number of reported bearers.
func (s SuspensionStatus) counted() *SuspensionStatus {
	s.Reported = cmp.Or(s.Reported, len(s.Suspended)+len(s.Others))
	return &s
}
