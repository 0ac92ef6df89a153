package floor

import "encoding/binary"

// TalkerLists holds the multi-talker fields of a [Taken]. The lists run in
// parallel, one entry for each talker; a nil list is absent.
type TalkerLists struct {
	Users             []string
	SSRCs             []uint32
	FunctionalAliases []string
	Locations         []Location
}

func parseTalkerLists(dst **TalkerLists, id fieldID, v []byte) bool {
	lists := *dst
	if lists == nil {
		lists = new(TalkerLists)
	}
	var ok bool
	switch id {
	case fieldGrantedUsers:
		ok = parseURIs(&lists.Users, v, 1)
	case fieldSSRCs:
		ok = parseSSRCs(&lists.SSRCs, v)
	case fieldAliases:
		ok = parseURIs(&lists.FunctionalAliases, v, 1)
	case fieldLocations:
		ok = parseLocations(&lists.Locations, v)
	}
	if ok {
		*dst = lists
	}
	return ok
}

func (w *writer) talkerLists(l *TalkerLists) {
	if l != nil {
		w.uris(fieldGrantedUsers, l.Users)
		w.ssrcs(l.SSRCs)
		w.uris(fieldAliases, l.FunctionalAliases)
		w.locations(l.Locations)
	}
}

// parseURIs reads a count and as many entries, whose lengths take width octets.
func parseURIs(dst *[]string, v []byte, width int) bool {
	if *dst != nil || len(v) == 0 {
		return false
	}
	count, v := int(v[0]), v[1:]
	uris := make([]string, 0, min(count, len(v)))
	for range count {
		if len(v) < width || width == 2 && v[0] != 0 {
			return false
		}
		end := width + int(v[width-1])
		if end > len(v) {
			return false
		}
		uris, v = append(uris, string(v[width:end])), v[end:]
	}
	if len(v) > 0 {
		return false
	}
	*dst = uris
	return true
}

func (w *writer) uris(id fieldID, uris []string) {
	if uris == nil {
		return
	}
	w.begin(id)
	w.count(len(uris))
	for _, uri := range uris {
		w.count(len(uri))
		w.b = append(w.b, uri...)
	}
	w.end()
}

// parseSSRCs takes one spare octet after the count, or the two that some
// readers of TS 24.380 8.2.3.18 expect.
func parseSSRCs(dst *[]uint32, v []byte) bool {
	if *dst != nil || len(v) == 0 {
		return false
	}
	start := len(v) - 4*int(v[0])
	if start != 2 && start != 3 {
		return false
	}
	*dst = appendUint32s(make([]uint32, 0, v[0]), v[start:])
	return true
}

func (w *writer) ssrcs(ssrcs []uint32) {
	if ssrcs == nil {
		return
	}
	w.begin(fieldSSRCs)
	w.count(len(ssrcs))
	w.b = append(w.b, 0)
	for _, ssrc := range ssrcs {
		w.b = binary.BigEndian.AppendUint32(w.b, ssrc)
	}
	w.end()
}

func parseLocations(dst *[]Location, v []byte) bool {
	if *dst != nil || len(v) == 0 {
		return false
	}
	count, v := int(v[0]), v[1:]
	locations := make([]Location, min(count, len(v)))
	for i := range locations {
		size := locations[i].parse(v)
		if size == 0 {
			return false
		}
		v = v[size:]
	}
	if len(locations) < count || len(v) > 0 {
		return false
	}
	*dst = locations
	return true
}

func (w *writer) locations(locations []Location) {
	if locations == nil {
		return
	}
	w.begin(fieldLocations)
	w.count(len(locations))
	for i := range locations {
		w.locationValue(&locations[i])
	}
	w.end()
}
