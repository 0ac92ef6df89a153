package main

import (
	"bytes"
	"io"
	"os"
)

const spoolMemory = 256 << 10

// A spool holds output back in a temporary file, or in memory while it is short or no file takes it.
type spool struct {
	file    *os.File
	written int64
	failed  bool
	rest    bytes.Buffer
}

func (s *spool) add(text string) {
	s.rest.WriteString(text)
	if s.rest.Len() < spoolMemory || s.failed {
		return
	}
	if s.file == nil {
		file, err := os.CreateTemp("", "mcptt-check-")
		s.failed = err != nil
		if s.failed {
			return
		}
		s.file = file
		_ = os.Remove(file.Name()) // so that an interrupt leaves nothing; Windows refuses until close
	}
	n, err := s.rest.WriteTo(s.file)
	s.written, s.failed = s.written+n, err != nil
}

func (s *spool) copyTo(w io.Writer) error {
	_, err := io.Copy(w, io.MultiReader(io.NewSectionReader(s.file, 0, s.written), &s.rest))
	return err
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
