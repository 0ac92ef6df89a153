package explain

import (
	"reflect"
	"slices"
	"strings"
	"unicode"
)

var acronyms = strings.Fields(`AMR CRC CSB ECGI GMK GMS CMS GUK HTTP ICE ID IP KMS MBMS MBSFN MCC MIKEY MKI MNC MSRP PLMN PRF
	QCI ROC RTCP RTP SAKKE SDP SIP SSRC TMGI TTL UE UID URI URL XCAP XUI MCPTT MBS DNN`)

// snake turns a Go name into a JSON key: "CallingUserID" gives "calling_user_id".
func snake(name string) string {
	var key []rune
	runes := []rune(name)
	for i, r := range runes {
		rest := runes[i+1:]
		plural := len(rest) > 0 && rest[0] == 's' && (len(rest) == 1 || unicode.IsUpper(rest[1]))
		startsWord := len(rest) > 0 && unicode.IsLower(rest[0]) && !plural
		if i > 0 && unicode.IsUpper(r) && (!unicode.IsUpper(runes[i-1]) || startsWord) {
			key = append(key, '_')
		}
		key = append(key, unicode.ToLower(r))
	}
	return string(key)
}

// words turns a JSON key into a label: "calling_user_id" gives "Calling user ID".
func words(key string) string {
	list := strings.Split(key, "_")
	for i, word := range list {
		singular := strings.ToUpper(strings.TrimSuffix(word, "s"))
		switch upper := strings.ToUpper(word); {
		case slices.Contains(acronyms, upper):
			list[i] = upper
		case slices.Contains(acronyms, singular):
			list[i] = singular + "s"
		case i == 0 && word != "":
			list[i] = upper[:1] + word[1:]
		}
	}
	return strings.Join(list, " ")
}

// floorLabels are the names that TS 24.380 8.2.3, 8.3.3 and 8.4.3 give to fields.
var floorLabels = map[string]string{
	"AckRequired":     "Acknowledgement required",
	"AudioSSRC":       "Audio SSRC of Granted Participant",
	"Cause":           "Reject Cause",
	"FunctionalAlias": "Functional Alias",
	"GrantedParty":    "Granted Party's Identity",
	"Indicator":       "Floor Indicator",
	"MayRequest":      "Permission to Request the Floor",
	"MessageType":     "Message Type",
	"Phrase":          "Reject Phrase",
	"Priority":        "Floor Priority",
	"QueueInfo":       "Queue Info",
	"QueueSize":       "Queue Size",
	"QueuedUserID":    "Queued User ID",
	"Resume":          "Media Flow Control Indicator (resume)",
	"Sequence":        "Message Sequence Number",
	"TrackInfo":       "Track Info",
	"Unknown":         "Unknown fields",
}

// labelOf names a struct's field so that a reader finds it in the specification.
func labelOf(owner reflect.Type, f reflect.StructField) string {
	if reflect.PointerTo(owner).Implements(floorMessage) {
		return floorLabels[f.Name]
	}
	path, _, _ := strings.Cut(f.Tag.Get("xmlio"), ",")
	element := path[strings.LastIndexAny(path, "/:")+1:]
	element, _, _ = strings.Cut(strings.Trim(element, "@*."), "|")
	if letters := strings.NewReplacer("-", "", "_", "").Replace(element); letters == "" || strings.EqualFold(letters, f.Name) {
		return ""
	}
	return words(snake(f.Name)) + " <" + element + ">"
}
