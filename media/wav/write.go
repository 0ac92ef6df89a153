package wav

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/go-mcptt/mcptt/media"
)

const headerSize = 44

// A Writer writes 16-bit mono. The file is whole after each call, so there is
// nothing to close.
type Writer struct {
	_ [0]func()

	file io.WriterAt
	rate uint32
	size int64 // of the samples
}

// NewWriter writes the header of an empty file, with a rate in hertz.
func NewWriter(file io.WriterAt, rate int) (*Writer, error) {
	if rate < media.MinRate || rate > media.MaxRate {
		return nil, fmt.Errorf("wav: a rate of %d Hz; want %d to %d Hz", rate, media.MinRate, media.MaxRate)
	}
	w := &Writer{file: file, rate: uint32(rate)}
	return w, w.Write(nil)
}

// Write appends samples.
func (w *Writer) Write(samples []int16) error {
	le := binary.LittleEndian
	data := make([]byte, 0, 2*len(samples))
	for _, s := range samples {
		data = le.AppendUint16(data, uint16(s))
	}
	if headerSize+w.size+int64(len(data)) > math.MaxUint32 {
		return errors.New("wav: a file holds no more than 4 GB")
	}
	if _, err := w.file.WriteAt(data, headerSize+w.size); err != nil {
		return err
	}
	w.size += int64(len(data))
	h := le.AppendUint32([]byte("RIFF"), uint32(headerSize-8+w.size))
	h = le.AppendUint32(append(h, "WAVEfmt "...), 16)
	h = le.AppendUint16(le.AppendUint16(h, tagPCM), 1)        // one channel
	h = le.AppendUint32(le.AppendUint32(h, w.rate), 2*w.rate) // samples and octets a second
	h = le.AppendUint16(le.AppendUint16(h, 2), 16)            // octets and bits a sample
	_, err := w.file.WriteAt(le.AppendUint32(append(h, "data"...), uint32(w.size)), 0)
	return err
}
