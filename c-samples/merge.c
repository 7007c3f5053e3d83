/* Merges two sorted arrays into out. */
/*@ requires n >= 0 && m >= 0;
    requires \valid_read(a + (0 .. n-1)) && \valid_read(b + (0 .. m-1));
    requires \valid(out + (0 .. n+m-1));
    requires sorted(a) && sorted(b); */
void merge(const int *a, int n, const int *b, int m, int *out)
{
    int i = 0, j = 0, k = 0;
    while (i < n && j < m) {
        if (a[i] < b[j])
            out[k++] = a[i++];
        else
            out[k++] = b[j++];
    }
    while (i < n)
        out[k++] = a[i++];
    while (j < m)
        out[k++] = b[j++];
}
