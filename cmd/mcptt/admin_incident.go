package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/internal/tool/audit"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/media"
)

// incidentFlags are those of "mcptt admin incident".
type incidentFlags struct{ from, to, group, folder string }

func (f *incidentFlags) define(flags *flag.FlagSet) {
	flags.StringVar(&f.from, "from", "", "for incident, its start: a `TIME` such as \"2027-01-02 07:00\", 07:00, or 30m for that long ago")
	flags.StringVar(&f.to, "to", "", "for incident, its end: a `TIME` as for --from, or now")
	flags.StringVar(&f.group, "group", "", "for incident, only the group with this `ID`")
	flags.StringVar(&f.folder, "out", "", "for incident, the `DIR` to make (default: incident- and the start)")
}

func (a *administering) incident(context.Context, string) error {
	f, now := a.incidentFlags, time.Now()
	from, fromErr := parseTime("--from", f.from, now)
	to, toErr := parseTime("--to", f.to, now)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return err
	}
	if !from.Before(to) {
		return usageError("--to must be after --from")
	}
	folder := cmp.Or(f.folder, "incident-"+from.Format("2006-01-02T150405"))
	newDecoder := func() (media.Decoder, error) { return amrwb.NewDecoder() }
	page, err := audit.WritePage(folder, a.data, audit.Incident{From: from, To: to, Group: f.group}, newDecoder)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists: name a new folder with --out", folder)
	} else if err != nil {
		return err
	}
	return tell(a, page, func(s *sheet, page audit.Summary) {
		s.line("Wrote %s. Events: %d. Recordings: %d.", page.Page, page.Events, page.Recordings)
		if page.Events == 0 {
			s.line("The log has nothing from %s to %s. Check the times and the group.", from.Format(time.RFC3339), to.Format(time.RFC3339))
		}
		if page.Missing > 0 {
			s.line("Bursts with no recording, because nothing was said or it was not kept: %d.", page.Missing)
		}
		if page.Unplayable > 0 {
			s.line("Recordings that the page cannot play: %d (%v).", page.Unplayable, cmp.Or(amrwb.Available(), media.ErrMalformed))
		}
		if page.DamagedLines > 0 {
			s.line("Lines of the log that cannot be read: %d.", page.DamagedLines)
		}
	})
}

// parseTime reads a time as people write it, in the zone of now unless it names one.
func parseTime(flag, text string, now time.Time) (time.Time, error) {
	if text == "now" {
		return now, nil
	}
	if ago, ok := yamlfile.ParseDuration(text); ok {
		return now.Add(-ago), nil
	}
	for _, full := range []string{strings.Replace(text, " ", "T", 1), now.Format("2006-01-02T") + text, text + "T00:00"} {
		for _, layout := range []string{"15:04:05Z07:00", "15:04Z07:00", "15:04:05", "15:04"} {
			if at, err := time.ParseInLocation("2006-01-02T"+layout, full, now.Location()); err == nil {
				return at, nil
			}
		}
	}
	return time.Time{}, usageError(fmt.Sprintf(`%s: want a time such as "2027-01-02 07:00", 07:00, 30m or now, not %q`, flag, text))
}
