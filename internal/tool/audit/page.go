package audit

import (
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
	"github.com/go-mcptt/mcptt/server"
)

// PageFile is the page in the folder that [WritePage] makes.
const PageFile = "index.html"

//go:embed page.html
var pageText string

// A Summary says what a page holds, and what it lacks.
type Summary struct {
	Page       string `json:"page"`
	Events     int    `json:"events"`
	Recordings int    `json:"recordings"`
	// Unplayable recordings are copied as they are, for want of a decoder or because they are damaged.
	Unplayable int `json:"unplayable"`
	// Missing recordings had no speech, are past the limits or could not be written.
	Missing      int `json:"missing"`
	DamagedLines int `json:"damaged_lines"`
}

// WritePage makes a new folder with the timeline of an incident and its sound, from a data folder.
// Browsers do not play AMR-WB, so each such recording gets a WAV file beside it.
func WritePage(folder, data string, in Incident, newDecoder func() (media.Decoder, error)) (Summary, error) {
	rows, damaged, err := collect(data, in)
	if err != nil {
		return Summary{}, err
	}
	if err := os.Mkdir(folder, 0o700); err != nil {
		return Summary{}, err
	}
	p := page{Incident: in, Rows: rows, folder: folder, data: data, newDecoder: newDecoder}
	p.Summary = Summary{Page: filepath.Join(folder, PageFile), Events: len(rows), DamagedLines: damaged}
	if err := p.write(); err != nil {
		return Summary{}, errors.Join(err, os.RemoveAll(folder))
	}
	return p.Summary, nil
}

type page struct {
	Incident
	Summary
	Rows []*row

	folder, data string
	newDecoder   func() (media.Decoder, error)
}

func (p *page) write() error {
	for _, r := range p.Rows {
		if err := p.addSound(r); err != nil {
			return err
		}
	}
	layout, err := template.New("").Funcs(template.FuncMap{"short": shortID, "visible": visible}).Parse(pageText)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := layout.Execute(&text, p); err != nil {
		return err
	}
	return os.WriteFile(p.Page, text.Bytes(), 0o600)
}

func (p *page) addSound(r *row) error {
	if r.Recording == "" {
		return nil
	}
	var sound []byte
	name, err := strings.TrimPrefix(r.Recording, recordingsFolder+"/"), fs.ErrNotExist
	if recordingName.MatchString(name) {
		sound, err = os.ReadFile(filepath.Join(p.data, recordingsFolder, name))
	}
	if errors.Is(err, fs.ErrNotExist) {
		p.Missing, r.Note = p.Missing+1, "No recording: nothing was said, or it was not kept."
		return nil
	} else if err != nil {
		return err
	}
	p.Recordings, r.Sound, r.Plays = p.Recordings+1, strings.Replace(name, "/", "T", 1), true
	if err := os.WriteFile(filepath.Join(p.folder, r.Sound), sound, 0o600); err != nil || path.Ext(name) == ".wav" {
		return err
	}
	frames, cut := media.ParseAWB(sound)
	samples, err := p.decode(frames)
	if err != nil || cut != nil && len(frames) == 0 {
		p.Unplayable, r.Plays, r.Note = p.Unplayable+1, false, cmp.Or(err, cut).Error()
		return nil
	} else if cut != nil {
		r.Note = "The recording is cut off."
	}
	r.Sound = strings.TrimSuffix(r.Sound, ".awb") + ".wav"
	return writeWAV(filepath.Join(p.folder, r.Sound), samples)
}

func (p *page) decode(frames []media.Frame) (samples []int16, err error) {
	decoder, err := p.newDecoder()
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	for _, f := range frames {
		if samples, err = decoder.Decode(samples, f); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

func writeWAV(path string, samples []int16) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	w, err := wav.NewWriter(file, media.AMRWBClockRate)
	if err == nil {
		err = w.Write(samples)
	}
	return errors.Join(err, file.Close())
}

// shortID returns the user part of an ID.
func shortID(id string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(id, "sip:"), "@")
	return name
}

// visible replaces the characters that would hide or reorder the text around them.
func visible(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// Urgent reports whether the row is to stand out.
func (r *row) Urgent() bool { return r.Kind == server.EventAlert || r.Kind == server.EventEmergency }

// What tells the event in words, of which the user is the subject.
func (r *row) What() string {
	level := strings.ReplaceAll(string(r.Level), "_", " ")
	switch r.Kind {
	case server.EventCallStarted:
		return fmt.Sprintf("starts a call (%s, %s)", r.CallType, level)
	case server.EventJoined:
		return "joins the call"
	case server.EventLeft:
		return "leaves the call"
	case server.EventBurstStarted:
		if r.Seconds == 0 {
			return "talks"
		}
		return fmt.Sprintf("talks for %.1f s", r.Seconds)
	case server.EventCallEnded:
		return fmt.Sprintf("the call ends after %.0f s", r.Seconds)
	case server.EventEmergency:
		return "declares an " + level
	case server.EventEmergencyEnded:
		return "the " + level + " is ended"
	case server.EventAlert:
		return "raises an emergency alert"
	case server.EventAlertCancelled:
		return "the alert of " + shortID(r.To) + " is cancelled"
	case server.EventText:
		return "texts " + cmp.Or(shortID(r.To), "the group")
	case server.EventMissed:
		return fmt.Sprintf("%d events before this could not be written", r.Missed)
	case server.EventLinkUp:
		return "the link to " + r.Partner + " is up"
	case server.EventLinkDown:
		return "the link to " + r.Partner + " is down: " + r.Cause
	case server.EventStarted:
		return "the server starts"
	default:
		return r.details()
	}
}

// details does for any kind, those of later releases too.
func (r *row) details() string {
	words := []string{strings.ReplaceAll(string(r.Kind), "_", " "), r.Action, r.Cause, strings.Join(r.Changes, "; ")}
	if r.Status != 0 {
		words[1] = fmt.Sprint(r.Action, " ", r.Status)
	}
	if r.Missed != 0 {
		words = append(words, fmt.Sprint(r.Missed))
	}
	if r.Source.IsValid() {
		words = append(words, "from "+r.Source.String())
	}
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), ", ")
}
