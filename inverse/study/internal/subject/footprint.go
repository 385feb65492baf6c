package subject

// A value takes 8 bytes, and so does the index of a voxel.
const bytesPerValue = 8

// Bytes returns about the memory that the subject holds, without its whole mesh.
func (s *Subject) Bytes() int64 {
	values := s.labels.len() + s.Anatomy.len()
	for _, scan := range s.Scans {
		values += scan.Image.len() + scan.cavity.len() + scan.unknown.len()
		values += 2*cap(scan.Everywhere.Values) + 2*cap(scan.Tumor.Values)
	}
	for _, schedule := range append([]Schedule{s.Treatment}, s.Scenarios...) {
		values += schedule.DoseMap.len()
		for _, r := range schedule.Resections {
			values += r.Removed.len()
		}
	}
	if s.tensors != nil {
		values += len(s.tensors.im.Data)
	}
	return int64(len(s.tissueOf)) + bytesPerValue*int64(values)
}

// FieldBytes returns the memory of an image of a field.
func (s *Subject) FieldBytes() int64 { return bytesPerValue * int64(s.firstBox.Len()) }

// len returns the number of values that are held. A nil image has none.
func (im *Image) len() int {
	if im == nil {
		return 0
	}
	return len(im.held.Data)
}
