package xmlio

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// parseTime reads an xs:dateTime, taking one with no zone as UTC.
func parseTime(text string) (time.Time, error) {
	layouts := []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", time.DateTime}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil && inRange(t.UTC()) {
			return t.UTC(), nil
		}
	}
	return time.Time{}, errors.New("want a time such as 2030-01-31T12:00:00Z")
}

func formatTime(t time.Time) (string, error) {
	t = t.UTC()
	if !inRange(t) {
		return "", fmt.Errorf("the year %d is out of range", t.Year())
	}
	return t.Format(time.RFC3339Nano), nil
}

// ZonelessTime writes a time in UTC as "YYYY-MM-DDThh:mm:ss", and reads any xs:dateTime.
func ZonelessTime() Converter {
	return Convert(func(text string) (time.Time, error) {
		t, err := parseTime(text)
		return t.Truncate(time.Second), err
	}, func(t time.Time) (string, error) {
		text, err := formatTime(t.Truncate(time.Second))
		return strings.TrimSuffix(text, "Z"), err
	})
}

func inRange(t time.Time) bool { return t.Year() >= 1 && t.Year() <= 9999 }

func durationConverter(format string) Converter {
	switch format {
	case "seconds":
		return countOf(time.Second, "s")
	case "ms":
		return countOf(time.Millisecond, "ms")
	}
	return Convert(parseDuration, formatDuration)
}

var decimal = regexp.MustCompile(`^[+-]?\d+(\.\d+)?$`)

// countOf converts a duration that the schema has as a whole number of units.
func countOf(unit time.Duration, suffix string) Converter {
	return Convert(func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(text + suffix)
		if err != nil || !decimal.MatchString(text) || d%unit != 0 {
			return 0, fmt.Errorf("want a whole number of %s", suffix)
		}
		return d, nil
	}, func(d time.Duration) (string, error) {
		if d%unit != 0 {
			return "", fmt.Errorf("%v is no whole number of %s", d, suffix)
		}
		return strconv.FormatInt(int64(d/unit), 10), nil
	})
}

var xsDuration = regexp.MustCompile(`^(-?)P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$`)

// parseDuration reads an xs:duration, or a bare number as seconds. A year counts
// 365 days and a month 30.
func parseDuration(text string) (time.Duration, error) {
	errForm := errors.New("want a duration such as PT30S, of at most 292 years")
	if decimal.MatchString(text) {
		d, err := time.ParseDuration(text + "s")
		if err != nil {
			return 0, errForm
		}
		return d, nil
	}
	m := xsDuration.FindStringSubmatch(text)
	if m == nil || strings.HasSuffix(text, "P") || strings.HasSuffix(text, "T") {
		return 0, errForm
	}
	// time.ParseDuration sums repeated units and catches overflow.
	sum := m[1]
	for i, hours := range []uint64{365 * 24, 30 * 24, 24, 1} {
		n, err := strconv.ParseUint("0"+m[2+i], 10, 32)
		if err != nil {
			return 0, errForm
		}
		sum += strconv.FormatUint(n*hours, 10) + "h"
	}
	d, err := time.ParseDuration(sum + "0" + m[6] + "m0" + m[7] + "s")
	if err != nil {
		return 0, errForm
	}
	return d, nil
}

func formatDuration(d time.Duration) (string, error) {
	sign, ns := "", uint64(d)
	if d < 0 {
		sign, ns = "-", -ns
	}
	fraction := strings.TrimRight(fmt.Sprintf(".%09d", ns%1e9), "0")
	return fmt.Sprintf("%sPT%d%sS", sign, ns/1e9, strings.TrimSuffix(fraction, ".")), nil
}
